/* `count` dense blocks of `height` rows by `length` columns, stored column after column. Each block
 * has its own row and column numbers; a negative one leaves its entries out. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>

#define BLOCKS long count, long height, long length, const int32_t *rows, const int32_t *columns
#define EACH_ENTRY                                                                   \
  for (long b = 0; b < count; b++)                                                   \
    for (long c = 0, column; c < length; c++)                                        \
      if ((column = columns[b * length + c]) >= 0)                                   \
        for (long r = 0, row; r < height; r++)                                       \
          if ((row = rows[b * height + r]) >= 0)
#define VALUE values[(b * length + c) * height + r]

int half_width(BLOCKS) {
  long width = 0;
  EACH_ENTRY width = labs(row - column) > width ? labs(row - column) : width;
  return width;
}

void add_magnitudes(BLOCKS, const double *values, double *sums) {
  EACH_ENTRY sums[row] += fabs(VALUE);
}

void add_to_band(BLOCKS, const double *values, const double *scale, long width, double *band) {
  EACH_ENTRY band[3 * width * column + 2 * width + row] += scale[row] * VALUE;
}
