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

#if defined __AVX__ && !defined __clang__
static inline lanes least(lanes x, lanes y) { return __builtin_ia32_minpd256(y, x); }
static inline lanes most(lanes x, lanes y) { return __builtin_ia32_maxpd256(y, x); }
static inline lanes lanes_sqrt(lanes x, lanes y) { return __builtin_ia32_sqrtpd256(x); }
#else
static inline lanes least(lanes x, lanes y) { return choose(y < x, y, x); }
static inline lanes most(lanes x, lanes y) { return choose(y > x, y, x); }
static inline lanes lanes_sqrt(lanes x, lanes y) {
  return (lanes){sqrt(x[0]), sqrt(x[1]), sqrt(x[2]), sqrt(x[3])};
}
#endif

#define LANEWISE(name, call)                                \
  static inline lanes lanes_##name(lanes x, lanes y) {      \
    lanes result;                                           \
    EACH(l, LANES) result[l] = call;                        \
    return result;                                          \
  }
#define UNARY(name) LANEWISE(name, name(x[l]))
#define BINARY(name) LANEWISE(name, name(x[l], y[l]))

UNARY(fabs) UNARY(exp) UNARY(log) UNARY(erf)
UNARY(sin) UNARY(cos) UNARY(tan) UNARY(asin) UNARY(acos) UNARY(atan)
UNARY(sinh) UNARY(cosh) UNARY(tanh)
BINARY(pow) BINARY(atan2)
