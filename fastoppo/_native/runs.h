/* The innermost loops of the solvers' sweep, in the widest vectors that the CPU has.

   A vector wider than the CPU's is many times slower than one that fits. So each loop is written
   once as a macro, built for 8 lanes and for FO_LANES, and `wide` picks between the two. */

#pragma once

#include "lanes.h"

#if defined(FO_DISPATCHES) && FO_LANES > 1
#define fo_has_wide_vectors() (fo_instruction_set() == FO_AVX512)
typedef double fo_wide __attribute__((vector_size(64), aligned(8)));
#else
#define fo_has_wide_vectors() 0
#define fo_wide fo_narrow
#endif

#if FO_LANES > 1
typedef fo_unaligned fo_narrow;
#else
typedef double fo_narrow;
#endif

/* out[k] = Σ p[i]·v[to[i] + k] for k below `count`. The last vector reads and writes past that. */
#define FO_VECTORS(Vector, m)                                                             \
    for (; count - k > (m - 1) * FO_WIDTH(Vector); k += m * FO_WIDTH(Vector)) {           \
        Vector sums[m];                                                                   \
        for (int j = 0; j < m; j++) sums[j] = p[0] * ((const Vector*)(v + to[0] + k))[j]; \
        for (ptrdiff_t i = 1; i < n; i++)                                                 \
            for (int j = 0; j < m; j++)                                                   \
                sums[j] += p[i] * ((const Vector*)(v + to[i] + k))[j];                    \
        for (int j = 0; j < m; j++) ((Vector*)(out + k))[j] = sums[j];                    \
    }
#define FO_WIDTH(Vector) ((ptrdiff_t)(sizeof(Vector) / sizeof(double)))
/* Several vectors at once share the loads of p and `to`, and no sum waits for another. */
#define FO_RUN(Vector) \
    {                  \
        ptrdiff_t k = 0; \
        FO_VECTORS(Vector, 8) FO_VECTORS(Vector, 4) FO_VECTORS(Vector, 2) FO_VECTORS(Vector, 1) \
    }

FO_INLINE void fo_run(
    int wide, const double* p, const int32_t* to, ptrdiff_t n, const double* v, ptrdiff_t count,
    double* out
) {
    if (wide) FO_RUN(fo_wide) else FO_RUN(fo_narrow)
}

/* Σ p[i]·v[i] for i below n, which is a multiple of 16. Any width adds in the same order. */
#define FO_DOT(Vector)                                                                       \
    {                                                                                        \
        Vector sums[16 * sizeof(double) / sizeof(Vector)] = {0};                             \
        for (ptrdiff_t i = 0; i < n; i += 16) {                                              \
            fo_prefetch(p + i + 256), fo_prefetch(p + i + 264);                              \
            for (int j = 0; j < 16 / FO_WIDTH(Vector); j++)                                  \
                sums[j] += ((const Vector*)(p + i))[j] * ((const Vector*)(v + i))[j];        \
        }                                                                                    \
        memcpy(parts, sums, sizeof parts);                                                   \
    }

FO_INLINE double fo_dense_dot(int wide, const double* p, const double* v, ptrdiff_t n) {
    double parts[16];
    if (wide) FO_DOT(fo_wide) else FO_DOT(fo_narrow)
    for (int half = 8; half; half /= 2)
        for (int j = 0; j < half; j++) parts[j] += parts[j + half];
    return parts[0];
}
