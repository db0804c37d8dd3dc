/* A value for each of LANES cells at once, in the vector extension of GCC and Clang.
 * The compiler is given LANES, which is 4 or 8. */
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef double unaligned __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

#define AT(pointer) (*(unaligned *)(pointer))
#define EACH(i, count) for (int i = 0; i < (count); i++)
#define UNROLLED(i, count) _Pragma("GCC unroll 32") EACH(i, count)

/* Entry c of each lane's own array. */
#if LANES == 8
#define GATHER(p, c) (lanes){p[0][c], p[1][c], p[2][c], p[3][c], p[4][c], p[5][c], p[6][c], p[7][c]}
#else
#define GATHER(p, c) (lanes){p[0][c], p[1][c], p[2][c], p[3][c]}
#endif

static inline lanes all(double value) { return value - (lanes){0}; }

static inline lanes choose(mask condition, lanes yes, lanes no) {
  return (lanes)((condition & (mask)yes) | (~condition & (mask)no));
}

#if LANES == 8 && defined __AVX512F__ && !defined __clang__
#define ALL_LANES(x) x, -1, 4 /* what masked lanes keep, no mask, and the usual rounding */
static inline lanes least(lanes x, lanes y) { return __builtin_ia32_minpd512_mask(y, x, ALL_LANES(x)); }
static inline lanes most(lanes x, lanes y) { return __builtin_ia32_maxpd512_mask(y, x, ALL_LANES(x)); }
static inline lanes lanes_sqrt(lanes x, lanes y) { return __builtin_ia32_sqrtpd512_mask(x, ALL_LANES(x)); }
#elif LANES == 4 && defined __AVX__ && !defined __clang__
static inline lanes least(lanes x, lanes y) { return __builtin_ia32_minpd256(y, x); }
static inline lanes most(lanes x, lanes y) { return __builtin_ia32_maxpd256(y, x); }
static inline lanes lanes_sqrt(lanes x, lanes y) { return __builtin_ia32_sqrtpd256(x); }
#else
static inline lanes least(lanes x, lanes y) { return choose(y < x, y, x); }
static inline lanes most(lanes x, lanes y) { return choose(y > x, y, x); }
static inline lanes lanes_sqrt(lanes x, lanes y) {
  EACH(l, LANES) x[l] = sqrt(x[l]);
  return x;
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

UNARY(fabs) UNARY(erf)
UNARY(sin) UNARY(cos) UNARY(tan) UNARY(asin) UNARY(acos) UNARY(atan)
UNARY(sinh) UNARY(cosh) UNARY(tanh)
BINARY(atan2)

/* The laws spend most of their time in these, which glibc has for whole vectors since 2.22. */
#if defined __x86_64__ && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 222
#if LANES == 8 && defined __AVX512F__
#define VECTOR_MATH "_ZGVeN8"
#elif LANES == 4 && defined __AVX2__
#define VECTOR_MATH "_ZGVdN4"
#endif
#endif

#ifdef VECTOR_MATH
__attribute__((const)) lanes lanes_exp(lanes, lanes) __asm__(VECTOR_MATH "v_exp");
__attribute__((const)) lanes lanes_log(lanes, lanes) __asm__(VECTOR_MATH "v_log");
__attribute__((const)) lanes lanes_pow(lanes, lanes) __asm__(VECTOR_MATH "vv_pow");
#else
UNARY(exp) UNARY(log) BINARY(pow)
#endif
