/* A few doubles that move through arithmetic together: what Cython cannot say about vectors.
   A compiler without GNU vector types gets one lane, and the same formulas run on plain doubles. */

#ifndef FASTOPPO_LANES_H
#define FASTOPPO_LANES_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "dispatch.h"

#if (defined(__GNUC__) || defined(__clang__)) && !defined(FO_ONE_LANE)

#define FO_LANES 4
#define FO_INLINE static inline __attribute__((always_inline))
#define fo_prefetch(address) __builtin_prefetch((const void*)(address))

typedef double fo_lanes __attribute__((vector_size(32)));
typedef uint64_t fo_bits __attribute__((vector_size(32)));
typedef int64_t fo_mask __attribute__((vector_size(32)));
typedef double fo_unaligned __attribute__((vector_size(32), aligned(8)));

FO_INLINE fo_lanes fo_load(const double* at) { return *(const fo_unaligned*)at; }
FO_INLINE void fo_store(double* at, fo_lanes x) { *(fo_unaligned*)at = x; }
FO_INLINE fo_lanes fo_splat(double x) { return (fo_lanes){x, x, x, x}; }
FO_INLINE double fo_lane(fo_lanes x, ptrdiff_t lane) { return x[lane]; }

FO_INLINE fo_lanes fo_gather(const double* from, const int32_t* at) {
    return (fo_lanes){from[at[0]], from[at[1]], from[at[2]], from[at[3]]};
}
FO_INLINE fo_lanes fo_load_every(const double* at, ptrdiff_t step) {
    return (fo_lanes){at[0], at[step], at[2 * step], at[3 * step]};
}
FO_INLINE void fo_store_every(double* at, ptrdiff_t step, fo_lanes x) {
    at[0] = x[0], at[step] = x[1], at[2 * step] = x[2], at[3 * step] = x[3];
}
FO_INLINE fo_lanes fo_if_above(fo_lanes a, fo_lanes b, fo_lanes then, fo_lanes otherwise) {
    fo_mask above = (fo_mask)(a > b);
    return (fo_lanes)((above & (fo_mask)then) | (~above & (fo_mask)otherwise));
}
FO_INLINE int fo_any_above(fo_lanes a, fo_lanes b) {
    fo_bits above = (fo_bits)(a > b);
    return ((above[0] | above[1]) | (above[2] | above[3])) != 0;
}
FO_INLINE fo_lanes fo_sqrt(fo_lanes x) {
    return (fo_lanes){sqrt(x[0]), sqrt(x[1]), sqrt(x[2]), sqrt(x[3])};
}
FO_INLINE fo_lanes fo_to_exponent(fo_lanes x) { return (fo_lanes)((fo_bits)x << 52); }
FO_INLINE fo_lanes fo_exponent(fo_lanes x) {
    return (fo_lanes)((fo_bits)x >> 52 | (fo_bits)fo_splat(0x1p52)) - 0x1p52;
}

#else

#define FO_LANES 1
#define FO_INLINE static inline
#define fo_prefetch(address) ((void)0)

typedef double fo_lanes;

#define fo_load(at) (*(at))
#define fo_store(at, x) (*(at) = (x))
#define fo_splat(x) ((double)(x))
#define fo_lane(x, lane) (x)
#define fo_gather(from, at) ((from)[*(at)])
#define fo_load_every(at, step) (*(at))
#define fo_store_every(at, step, x) (*(at) = (x))
#define fo_if_above(a, b, then, otherwise) ((a) > (b) ? (then) : (otherwise))
#define fo_any_above(a, b) ((a) > (b))
#define fo_sqrt sqrt

FO_INLINE double fo_to_exponent(double x) {
    uint64_t bits;
    memcpy(&bits, &x, 8), bits <<= 52, memcpy(&x, &bits, 8);
    return x;
}
FO_INLINE double fo_exponent(double x) {
    uint64_t bits;
    memcpy(&bits, &x, 8);
    return (double)(bits >> 52);
}

#endif

#if FO_LANES > 1 && !defined(__clang__) /* GCC finds its one instruction only in a loop. */
#define FO_FIRST_IF(relation)                                                        \
    fo_lanes found;                                                                  \
    _Pragma("omp simd")                                                              \
    for (int i = 0; i < FO_LANES; i++) found[i] = a[i] relation b[i] ? a[i] : b[i];  \
    return found;
FO_INLINE fo_lanes fo_maximum(fo_lanes a, fo_lanes b) { FO_FIRST_IF(>) }
FO_INLINE fo_lanes fo_minimum(fo_lanes a, fo_lanes b) { FO_FIRST_IF(<) }
#else
FO_INLINE fo_lanes fo_maximum(fo_lanes a, fo_lanes b) { return fo_if_above(a, b, a, b); }
FO_INLINE fo_lanes fo_minimum(fo_lanes a, fo_lanes b) { return fo_if_above(b, a, a, b); }
#endif

#ifdef __clang__
#define fo_shuffle __builtin_shufflevector
#else /* The caller defines `order`, an integer vector type of the same size as a and b. */
#define fo_shuffle(a, b, ...) __builtin_shuffle(a, b, (order){__VA_ARGS__})
#endif

/* Transpose a 4×4 block. The steps are the distances between rows. */
#if FO_LANES == 4
#define FO_TRANSPOSE(name, real, integer)                                                      \
    FO_INLINE void name(const real* from, ptrdiff_t from_step, real* to, ptrdiff_t to_step) {  \
        typedef real four __attribute__((vector_size(4 * sizeof(real)), aligned(4)));          \
        typedef integer order __attribute__((vector_size(4 * sizeof(real)), unused));          \
        four row[4];                                                                           \
        for (int i = 0; i < 4; i++) row[i] = *(const four*)(from + i * from_step);             \
        for (int i = 0; i < 2; i++) {                                                          \
            four upper = i ? fo_shuffle(row[0], row[1], 1, 5, 3, 7)                            \
                           : fo_shuffle(row[0], row[1], 0, 4, 2, 6);                           \
            four lower = i ? fo_shuffle(row[2], row[3], 1, 5, 3, 7)                            \
                           : fo_shuffle(row[2], row[3], 0, 4, 2, 6);                           \
            *(four*)(to + i * to_step) = fo_shuffle(upper, lower, 0, 1, 4, 5);                 \
            *(four*)(to + (i + 2) * to_step) = fo_shuffle(upper, lower, 2, 3, 6, 7);           \
        }                                                                                      \
    }
#else
#define FO_TRANSPOSE(name, real, integer)                                                      \
    FO_INLINE void name(const real* from, ptrdiff_t from_step, real* to, ptrdiff_t to_step) {  \
        for (int i = 0; i < 4; i++)                                                            \
            for (int j = 0; j < 4; j++) to[i * to_step + j] = from[j * from_step + i];         \
    }
#endif
FO_TRANSPOSE(fo_transpose_doubles, double, uint64_t)
FO_TRANSPOSE(fo_transpose_floats, float, uint32_t)

#endif
