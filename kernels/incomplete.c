/* Block ILU(0) on a graph in compressed rows. A block has SIZE x SIZE entries, column by column.
 * The factors hold L without its unit diagonal, and U with its diagonal blocks inverted. */
#include <stdint.h>
#include <string.h>

#define UNROLLED(i) _Pragma("GCC unroll 8") for (int i = 0; i < SIZE; i++)
#define GRAPH long nodes, const int32_t *starts, const int32_t *neighbours, const int32_t *diagonal

typedef double block[SIZE][SIZE];

/* y += sign A x */
static inline void add_product(double sign, const block a, const double *x, double *restrict y) {
  UNROLLED(c) UNROLLED(r) y[r] += sign * a[c][r] * x[c];
}

/* By Gauss-Jordan elimination. A pivot of 0 leaves a row and a column of zeros. */
static inline void invert(block a) {
  UNROLLED(k) {
    const double inverse = a[k][k] == 0 ? 0 : 1 / a[k][k];
    a[k][k] = 1;
    UNROLLED(r) a[k][r] *= inverse;
    UNROLLED(c) if (c != k) {
      const double ratio = a[c][k];
      a[c][k] = 0;
      UNROLLED(r) a[c][r] -= ratio * a[k][r];
    }
  }
}

void factorise(GRAPH, const block *blocks, block *factors) {
  for (long node = 0; node < nodes; node++) {
    const long first = starts[node], last = starts[node + 1];
    memcpy(factors + first, blocks + first, (last - first) * sizeof(block));
    for (long link = first; link < diagonal[node]; link++) {
      const long other = neighbours[link];
      block lower = {0};
      UNROLLED(c) add_product(1, factors[link], factors[diagonal[other]][c], lower[c]);
      memcpy(factors[link], lower, sizeof(block));
      for (long own = link + 1, theirs = diagonal[other] + 1;
           own < last && theirs < starts[other + 1];) {
        const long order = neighbours[own] - neighbours[theirs];
        if (order == 0) UNROLLED(c) add_product(-1, lower, factors[theirs][c], factors[own][c]);
        own += order <= 0, theirs += order >= 0;
      }
    }
    invert(factors[diagonal[node]]);
  }
}

void solve(GRAPH, const block *factors, double (*x)[SIZE]) {
  for (long node = 0; node < nodes; node++) {
    double sum[SIZE];
    memcpy(sum, x[node], sizeof sum);
    for (long link = starts[node]; link < diagonal[node]; link++)
      add_product(-1, factors[link], x[neighbours[link]], sum);
    memcpy(x[node], sum, sizeof sum);
  }
  for (long node = nodes - 1; node >= 0; node--) {
    double sum[SIZE], result[SIZE] = {0};
    memcpy(sum, x[node], sizeof sum);
    for (long link = starts[node + 1] - 1; link > diagonal[node]; link--)
      if (neighbours[link] < nodes) add_product(-1, factors[link], x[neighbours[link]], sum);
    add_product(1, factors[diagonal[node]], sum, result);
    memcpy(x[node], result, sizeof result);
  }
}

/* Add blocks of height x width, times a factor, to those of these links, from a corner on. */
void add_blocks(long count, const int64_t *links, long width, long height, long column, long row,
                double factor, const double *source, block *blocks) {
  for (long n = 0; n < count; n++)
    for (long c = 0; c < width; c++)
      for (long r = 0; r < height; r++) blocks[links[n]][column + c][row + r] += factor * *source++;
}
