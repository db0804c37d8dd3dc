/* A value for each of LANES cells at once, in the vector extension of GCC and Clang. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define LANES 4
typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

#define EACH(i, count) for (int i = 0; i < (count); i++)
#define UNROLLED(i, count) _Pragma("GCC unroll 32") EACH(i, count)

static inline lanes all(double value) { return (lanes){value, value, value, value}; }

static inline lanes choose(mask condition, lanes yes, lanes no) {
  return (lanes)((condition & (mask)yes) | (~condition & (mask)no));
}

#define LANEWISE(name, call)                                \
  static inline lanes lanes_##name(lanes x, lanes y) {      \
    lanes result;                                           \
    EACH(l, LANES) result[l] = call;                        \
    return result;                                          \
  }
#define UNARY(name) LANEWISE(name, name(x[l]))
#define BINARY(name) LANEWISE(name, name(x[l], y[l]))

UNARY(sqrt) UNARY(fabs) UNARY(exp) UNARY(log) UNARY(erf)
UNARY(sin) UNARY(cos) UNARY(tan) UNARY(asin) UNARY(acos) UNARY(atan)
UNARY(sinh) UNARY(cosh) UNARY(tanh)
BINARY(pow) BINARY(atan2)
