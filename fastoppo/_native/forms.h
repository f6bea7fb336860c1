/* Sums of products that the compiler may reorder, for doubles and floats. Cython has no way to say
   so for one loop, and a fast-math flag would switch off the checks for NaN everywhere. */
#include "lanes.h"

#if defined(_MSC_VER) && !defined(__clang__)
#define _Pragma(text)
#endif

#define FO_FORMS(T)                                                                              \
    FO_INLINE T fo_dot_##T(const T* x, const T* y, ptrdiff_t d) {                                \
        T total = 0;                                                                             \
        _Pragma("omp simd reduction(+ : total)")                                                 \
        for (ptrdiff_t j = 0; j < d; j++) total += x[j] * y[j];                                  \
        return total;                                                                            \
    }                                                                                            \
    FO_INLINE double fo_scale_##T(const T* m, const T* x, ptrdiff_t d) {                         \
        double total = 0;                                                                        \
        _Pragma("omp simd reduction(+ : total)")                                                 \
        for (ptrdiff_t j = 0; j < d; j++) total += (double)x[j] * x[j] * fabs(m[j * (d + 1)]);   \
        return total;                                                                            \
    }                                                                                            \
    FO_INLINE void fo_subtract_##T(T* m, T sign, const T* factors, const T* u, ptrdiff_t d) {    \
        T a = sign * factors[0], b = sign * factors[1];                                          \
        T c = sign * factors[2], e = sign * factors[3];                                          \
        _Pragma("omp simd")                                                                      \
        for (ptrdiff_t j = 0; j < d; j++) {                                                      \
            T own = u[j];                                                                        \
            m[j] -= a * own, m[d + j] -= b * own;                                                \
            m[2 * d + j] -= c * own, m[3 * d + j] -= e * own;                                    \
        }                                                                                        \
    }                                                                                            \
    /* x'Mx. Eight rows of M share each load of x, and one horizontal sum. */                    \
    FO_INLINE double fo_form_##T(const T* m, const T* x, ptrdiff_t d) {                          \
        double form = 0;                                                                         \
        ptrdiff_t i = 0;                                                                         \
        for (; i + 8 <= d; i += 8, m += 8 * d) {                                                 \
            T total = 0;                                                                         \
            _Pragma("omp simd reduction(+ : total)")                                             \
            for (ptrdiff_t j = 0; j < d; j++)                                                    \
                total += x[j] * (FO_FOUR(x + i, m) + FO_FOUR(x + i + 4, m + 4 * d));             \
            form += total;                                                                       \
        }                                                                                        \
        for (; i + 4 <= d; i += 4, m += 4 * d) {                                                 \
            T total = 0;                                                                         \
            _Pragma("omp simd reduction(+ : total)")                                             \
            for (ptrdiff_t j = 0; j < d; j++) total += x[j] * FO_FOUR(x + i, m);                 \
            form += total;                                                                       \
        }                                                                                        \
        for (; i < d; i++, m += d) form += x[i] * fo_dot_##T(m, x, d);                           \
        return form;                                                                             \
    }
#define FO_FOUR(a, m) \
    (((a)[0] * (m)[j] + (a)[1] * (m)[d + j]) + ((a)[2] * (m)[2 * d + j] + (a)[3] * (m)[3 * d + j]))

FO_FORMS(double)
FO_FORMS(float)
