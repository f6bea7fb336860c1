/* The innermost loop of the bonus: quadratic forms of the columns of a panel, which is 192 bytes
   wide. As in runs.h, it is written once as a macro, and built for each type and width. */

#pragma once

#include "runs.h"

#if FO_LANES > 1
typedef float fo_narrow_floats __attribute__((vector_size(sizeof(fo_narrow)), aligned(4)));
typedef float fo_wide_floats __attribute__((vector_size(sizeof(fo_wide)), aligned(4)));
#define FO_UNROLLED _Pragma("GCC unroll 8")
#else
typedef float fo_narrow_floats, fo_wide_floats;
#define FO_UNROLLED
#endif

/* Add the terms of `count` rows of the triangle, whose sums stay in registers. */
#define FO_ROWS(count)                                                                   \
    {                                                                                    \
        Vector sums[count][N];                                                           \
        const Real* rows = m + first * d;                                                \
        const Vector* phi = panel + first * N;                                           \
        for (ptrdiff_t k = 0; k < count * early; k += 8)                                 \
            fo_prefetch((const double*)upcoming + first * early + k);                    \
        FO_UNROLLED for (int i = 0; i < count; i++) {                                    \
            FO_UNROLLED for (int k = 0; k < N; k++)                                      \
                sums[i][k] = rows[i * d + first + i] / 2 * phi[i * N + k];               \
            FO_UNROLLED for (int j = 0; j < i; j++)                                      \
                FO_UNROLLED for (int k = 0; k < N; k++)                                  \
                    sums[i][k] += rows[i * d + first + j] * phi[j * N + k];              \
        }                                                                                \
        for (ptrdiff_t j = 0; j < first; j++)                                            \
            FO_UNROLLED for (int i = 0; i < count; i++)                                  \
                FO_UNROLLED for (int k = 0; k < N; k++)                                  \
                    sums[i][k] += rows[i * d + j] * panel[j * N + k];                    \
        FO_UNROLLED for (int i = 0; i < count; i++)                                      \
            FO_UNROLLED for (int k = 0; k < N; k++) total[k] += sums[i][k] * phi[i * N + k]; \
        first += count;                                                                  \
    }

#define FO_HALF_FORMS(Scalar, Lanes, most)                        \
    {                                                             \
        typedef Scalar Real;                                      \
        typedef Lanes Vector;                                     \
        enum { N = 192 / sizeof(Vector) };                        \
        const Real* m = (const Real*)matrix;                      \
        const Vector* panel = (const Vector*)columns;             \
        Vector total[N] = {0};                                    \
        ptrdiff_t first = 0;                                      \
        if (d % 2) FO_ROWS(1)                                     \
        while ((d - first) % most) FO_ROWS(2)                     \
        while (first < d) FO_ROWS(most)                           \
        for (int k = 0; k < N; k++) ((Vector*)out)[k] = total[k]; \
    }

/* out ← φᵀMφ/2 = Σᵢ φᵢ (Mᵢᵢφᵢ/2 + Σ_{j<i} Mᵢⱼφⱼ) for each column φ, so half of the products
   suffice. Meanwhile `early` rows of d doubles are brought into the cache from `upcoming`. */
FO_INLINE void fo_half_forms(
    int wide, int single, const void* matrix, const void* columns, void* out, ptrdiff_t d,
    size_t upcoming, ptrdiff_t early
) {
    if (single && wide) FO_HALF_FORMS(float, fo_wide_floats, 8)
    else if (single) FO_HALF_FORMS(float, fo_narrow_floats, 2)
    else if (wide) FO_HALF_FORMS(double, fo_wide, 8)
    else FO_HALF_FORMS(double, fo_narrow, 2)
}
