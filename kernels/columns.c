/* Operations on a column matrix: a sparse graph of links between footprint nodes, and for each
 * link and layer a dense block of ROWS x COLUMNS, stored column by column. Consecutive layers
 * share a level, so their blocks overlap: layer l starts at row l * ROW_STEP of a node's column.
 */
#include <stdint.h>
#include <string.h>

#define BLOCK (ROWS * COLUMNS)
#define EACH(i, count) for (long i = 0; i < (count); i++)
#define UNROLLED(i, count) _Pragma("GCC unroll 32") for (int i = 0; i < (count); i++)
#define HEIGHT (layers * ROW_STEP + ROWS - ROW_STEP)
#define LENGTH (layers * COLUMN_STEP + COLUMNS - COLUMN_STEP)
#define MATRIX long nodes, long layers, const int32_t *starts, const int32_t *neighbours

typedef double quad __attribute__((vector_size(32), aligned(8)));
typedef double pair __attribute__((vector_size(16), aligned(8)));
#define QUADS (ROWS / 4)
#define HAS_PAIR (ROWS % 4 >= 2)

/* sums[layer] += the products of links first to last with x, read in the sweep's direction. */
static inline void accumulate(long layers, long first, long last, int backwards,
                              const int32_t *neighbours, const double *blocks, const double *x,
                              double (*sums)[ROWS]) {
  EACH(n, last - first) EACH(m, layers) {
    long link = backwards ? last - 1 - n : first + n, layer = backwards ? layers - 1 - m : m;
    const double *block = blocks + (link * layers + layer) * BLOCK;
    const double *part = x + neighbours[link] * LENGTH + layer * COLUMN_STEP;
    quad fours[QUADS + 1] = {0};
    pair two = {0};
    double one = 0;
    UNROLLED(line, (BLOCK + 7) / 8) __builtin_prefetch(block + (backwards ? -512 : 512) + 8 * line);
    UNROLLED(c, COLUMNS) {
      UNROLLED(r, QUADS) fours[r] += *(const quad *)(block + c * ROWS + 4 * r) * part[c];
      if (HAS_PAIR) two += *(const pair *)(block + c * ROWS + 4 * QUADS) * part[c];
      if (ROWS % 2) one += block[c * ROWS + ROWS - 1] * part[c];
    }
    UNROLLED(r, QUADS) *(quad *)(sums[layer] + 4 * r) += fours[r];
    if (HAS_PAIR) *(pair *)(sums[layer] + 4 * QUADS) += two;
    if (ROWS % 2) sums[layer][ROWS - 1] += one;
  }
}

static inline void add_layers(long layers, double factor, double (*sums)[ROWS], double *column) {
  EACH(layer, layers) UNROLLED(r, ROWS) column[layer * ROW_STEP + r] += factor * sums[layer][r];
}

/* y += factor A x, using in each row only the links from `from[row]` on. */
void multiply(MATRIX, const double *blocks, const int32_t *from, double factor, const double *x,
              double *y) {
  double sums[layers][ROWS];
  EACH(node, nodes) {
    memset(sums, 0, sizeof sums);
    accumulate(layers, from[node], starts[node + 1], 0, neighbours, blocks, x, sums);
    add_layers(layers, factor, sums, y + node * HEIGHT);
  }
}

/* Zero the marked rows and columns. */
void constrain(MATRIX, double *blocks, const uint8_t *rows, const uint8_t *columns) {
  EACH(node, nodes) for (long link = starts[node]; link < starts[node + 1]; link++)
    EACH(layer, layers) {
      double *block = blocks + (link * layers + layer) * BLOCK;
      const uint8_t *row = rows + node * HEIGHT + layer * ROW_STEP;
      const uint8_t *column = columns + neighbours[link] * LENGTH + layer * COLUMN_STEP;
      EACH(r, ROWS) if (row[r]) EACH(c, COLUMNS) block[c * ROWS + r] = 0;
      EACH(c, COLUMNS) if (column[c]) EACH(r, ROWS) block[c * ROWS + r] = 0;
    }
}

#if ROWS == COLUMNS && ROW_STEP == COLUMN_STEP
#define BAND (2 * ROWS - 1)
#define AT(i, j) band[(i) * BAND + (j) - (i) + ROWS - 1]

/* The last unknown that shares a layer with unknown i. */
static inline long reach(long i, long height) {
  long last = i / ROW_STEP * ROW_STEP + ROWS - 1;
  return last < height ? last : height - 1;
}

/* LU factors of each column's own block, with inverted pivots. An empty row gets the pivot 0,
 * so that its unknown is solved as 0. */
void factorise(MATRIX, const double *blocks, const int32_t *diagonal, double *factors) {
  EACH(node, nodes) {
    double *band = factors + node * HEIGHT * BAND;
    memset(band, 0, HEIGHT * BAND * sizeof(double));
    EACH(layer, layers) EACH(c, COLUMNS) EACH(r, ROWS)
      AT(layer * ROW_STEP + r, layer * ROW_STEP + c) +=
          blocks[(diagonal[node] * layers + layer) * BLOCK + c * ROWS + r];
    EACH(k, HEIGHT) {
      AT(k, k) = AT(k, k) == 0 ? 0 : 1 / AT(k, k);
      long last = reach(k, HEIGHT);
      for (long i = k + 1; i <= last; i++) {
        double ratio = AT(i, k) *= AT(k, k);
        for (long j = k + 1; j <= last; j++) AT(i, j) -= ratio * AT(k, j);
      }
    }
  }
}

static inline void solve_column(long layers, const double *restrict band, double *restrict x) {
  EACH(layer, layers) UNROLLED(k, ROWS) {
    long first = layer * ROW_STEP;
    if (k < ROW_STEP || layer == layers - 1) UNROLLED(i, ROWS)
      if (i > k) x[first + i] -= AT(first + i, first + k) * x[first + k];
  }
  for (long layer = layers - 1; layer >= 0; layer--) UNROLLED(n, ROWS) {
    long first = layer * ROW_STEP;
    int k = ROWS - 1 - n;
    if (k >= ROW_STEP && layer < layers - 1) continue;
    double value = x[first + k];
    UNROLLED(j, ROWS) if (j < n) value -= AT(first + k, first + ROWS - 1 - j) * x[first + ROWS - 1 - j];
    x[first + k] = value * AT(first + k, first + k);
  }
}

/* One Gauss-Seidel sweep that solves whole columns: forwards from x = 0, or backwards from x. */
void sweep(MATRIX, const double *blocks, const int32_t *diagonal, const double *factors,
           long backwards, const double *b, double *x) {
  double sums[layers][ROWS];
  EACH(step, nodes) {
    long node = backwards ? nodes - 1 - step : step;
    memset(sums, 0, sizeof sums);
    if (backwards)
      accumulate(layers, diagonal[node] + 1, starts[node + 1], 1, neighbours, blocks, x, sums);
    accumulate(layers, starts[node], diagonal[node], backwards, neighbours, blocks, x, sums);
    memcpy(x + node * HEIGHT, b + node * HEIGHT, HEIGHT * sizeof(double));
    add_layers(layers, -1, sums, x + node * HEIGHT);
    solve_column(layers, factors + node * HEIGHT * BAND, x + node * HEIGHT);
  }
}
#endif
