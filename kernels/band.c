/* A banded matrix in LAPACK's storage, and its LU factors with row pivoting. Unlike LAPACK, this follows
 * the band's outline: a few unknowns of each column of ice reach half as far again as the rest.
 *
 * The matrix comes as `count` dense blocks of `height` rows by `length` columns, stored column after
 * column. Each block has its own row and column numbers; a negative one leaves its entries out. */

#include "lanes.h"

#define BLOCKS long count, long height, long length, const int32_t *rows, const int32_t *columns
#define EACH_ENTRY                                                                   \
  for (long b = 0; b < count; b++)                                                   \
    for (long c = 0, column; c < length; c++)                                        \
      if ((column = columns[b * length + c]) >= 0)                                   \
        for (long r = 0, row; r < height; r++)                                       \
          if ((row = rows[b * height + r]) >= 0)
#define VALUE values[(b * length + c) * height + r]

#define PANEL 4 /* divides LANES */
#define THRESHOLD 0.1
#define COLUMN(j) (band + 3 * width * (j) + 2 * width) /* indexed by the row */

/* Raise the last row of each column, and the last column of each row, to cover the blocks. */
void outline(BLOCKS, int32_t *last_row, int32_t *last_column) {
  EACH_ENTRY {
    if (row > last_row[column]) last_row[column] = row;
    if (column > last_column[row]) last_column[row] = column;
  }
}

void add_magnitudes(BLOCKS, const double *values, double *sums) {
  EACH_ENTRY sums[row] += fabs(VALUE);
}

void add_to_band(BLOCKS, const double *values, const double *scale, long width, double *band) {
  EACH_ENTRY COLUMN(column)[row] += scale[row] * VALUE;
}

/* Eliminate the PANEL rows from `first` on in one column, with one pass over it. */
static inline void eliminate(double *column, long first, long count, const long swaps[PANEL],
                             lanes (*multipliers)[PANEL]) {
  long offset = first % LANES;
  double amounts[PANEL];
  UNROLLED(g, PANEL) {
    amounts[g] = column[swaps[g]];
    if (swaps[g] != first + g) column[swaps[g]] = column[first + g], column[first + g] = amounts[g];
    UNROLLED(h, g) amounts[g] -= multipliers[0][h][offset + g] * amounts[h];
  }
  EACH(n, count) {
    lanes values = AT(column + first - offset + n * LANES);
    UNROLLED(g, PANEL) values -= amounts[g] * multipliers[n][g];
    AT(column + first - offset + n * LANES) = values;
  }
}

/* `last_row` must not fall, and `width` must exceed the band's by PANEL. Stores each column's pivot and
 * first row; returns 1 if the matrix is singular. Whole vectors overrun a column, and subtract zeros. */
int factorise(long size, long width, const int32_t *last_row, const int32_t *last_column,
              double *band, int32_t *pivots, int32_t *first_row) {
  lanes multipliers[width / LANES + 2][PANEL];
#define MULTIPLIER(g, row) multipliers[(row) / LANES - first / LANES][g][(row) % LANES]
  for (long first = 0, reach = -1; first < size; first += PANEL) {
    long end = first + PANEL < size ? first + PANEL : size, swaps[PANEL];
    long count = last_row[end - 1] / LANES - first / LANES + 1;
    memset(multipliers, 0, count * sizeof multipliers[0]);
    EACH(g, PANEL) swaps[g] = first + g;
    for (long j = first; j < end; j++) {
      double *own = COLUMN(j), largest = 0;
      long pivot = j;
      eliminate(own, first, count, swaps, multipliers);
      for (long i = j; i <= last_row[j]; i++)
        if (fabs(own[i]) > largest) largest = fabs(own[i]), pivot = i;
      if (largest == 0) return 1;
      for (long i = j; i < pivot; i++) /* a nearer pivot fills less of the band */
        if (fabs(own[i]) >= THRESHOLD * largest) pivot = i;
      pivots[j] = swaps[j - first] = pivot;
      while (reach < last_column[j] || reach < last_column[pivot]) first_row[++reach] = j;
      double inverse = 1 / own[pivot];
      own[pivot] = own[j], own[j] = inverse;
      EACH(g, j - first) {
        double displaced = MULTIPLIER(g, j);
        MULTIPLIER(g, j) = MULTIPLIER(g, pivot), MULTIPLIER(g, pivot) = displaced;
      }
      for (long i = j + 1; i <= last_row[j]; i++) MULTIPLIER(j - first, i) = own[i] *= inverse;
    }
    for (long k = end; k <= reach; k++) eliminate(COLUMN(k), first, count, swaps, multipliers);
  }
  return 0;
}

void solve(long size, long width, const int32_t *last_row, const double *restrict band,
           const int32_t *pivots, const int32_t *first_row, double *restrict x) {
  for (long j = 0; j < size; j++) {
    double amount = x[pivots[j]];
    x[pivots[j]] = x[j], x[j] = amount;
    for (long i = j + 1; i <= last_row[j]; i++) x[i] -= amount * COLUMN(j)[i];
  }
  for (long j = size - 1; j >= 0; j--) {
    double amount = x[j] *= COLUMN(j)[j];
    for (long i = first_row[j]; i < j; i++) x[i] -= amount * COLUMN(j)[i];
  }
}
