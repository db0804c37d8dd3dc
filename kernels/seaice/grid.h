/* What the sea-ice kernels share. Each works on LANES neighbouring cells of a row at once. */
#include "lanes.h"

#define INLINE static inline __attribute__((always_inline))

/* sum += factor * value, for a factor that the compiler knows and that may be zero. */
#define ADD(sum, factor, value) \
  if ((factor) != 0) sum += (factor) * (value)
#define ZERO all(-0.0) /* adding to this one is free */

#define BATCHES ((columns + LANES - 1) / LANES)
/* What ranks exchange and checkpoints hold is laid out in blocks of 8 cells, whatever LANES is. */
#define BLOCK 8
#define BLOCKS ((columns + BLOCK - 1) / BLOCK)
#define PITCH (BLOCK * (BLOCKS + 1))

/* A cell's constants begin with its shape: dx/dxi and dx/deta at its centre, and its twist. */
INLINE const unaligned *cell_constants(const double *all_cells, long batch, long count) {
  return (const unaligned *)all_cells + (UNIFORM ? 0 : batch * count);
}

/* The components of (x, y) across the lines of constant xi and eta, times their lengths. */
INLINE void contravariant(const unaligned *shape, double xi, double eta, lanes x, lanes y,
                          lanes *across_xi, lanes *across_eta) {
  if (UNIFORM) {
    *across_xi = shape[3] * x;
    *across_eta = shape[0] * y;
    return;
  }
  *across_xi = (shape[3] + shape[5] * (xi - 0.5)) * x - (shape[2] + shape[4] * (xi - 0.5)) * y;
  *across_eta = (shape[0] + shape[4] * (eta - 0.5)) * y - (shape[1] + shape[5] * (eta - 0.5)) * x;
}

/* A nodal field in the cells from `column` on; `lines` points at their lowest row of nodes. */
INLINE void gather_nodes(const double *lines, long pitch, long column,
                         lanes values[DEGREE + 1][DEGREE + 1]) {
  UNROLLED(j, DEGREE + 1) UNROLLED(i, DEGREE + 1)
    values[j][i] = AT(lines + (j * DEGREE + i % DEGREE) * pitch + column + i / DEGREE);
}
