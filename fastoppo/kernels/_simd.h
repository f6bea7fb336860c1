/* What Cython cannot say about vectors. Each has a plain form for other compilers. */

#include <stddef.h>

/* A function of this type is built once for each vector width, and the loader picks the widest
   that the CPU has. So one portable binary runs at native speed. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define FASTOPPO_CLONED __attribute__((target_clones("avx512f", "fma", "default"))) void
#else
#define FASTOPPO_CLONED void
#endif

#ifdef __GNUC__
#define fastoppo_prefetch(address) __builtin_prefetch((const void*)(address), 0, 2)
#else
#define fastoppo_prefetch(address)
#endif

/* Transpose a 4×4 block. The steps are the distances between rows. */
#if defined(__GNUC__) && !defined(__clang__)
static inline __attribute__((always_inline)) void fastoppo_transpose_four(
    const double* source, ptrdiff_t source_step, double* target, ptrdiff_t target_step
) {
    typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
    typedef long long order __attribute__((vector_size(32)));
    const order even = {0, 4, 2, 6}, odd = {1, 5, 3, 7}, low = {0, 1, 4, 5}, high = {2, 3, 6, 7};
    four row[4];
    for (int i = 0; i < 4; i++) row[i] = *(const four*)(source + i * source_step);
    for (int i = 0; i < 2; i++) {
        four upper = __builtin_shuffle(row[0], row[1], i ? odd : even);
        four lower = __builtin_shuffle(row[2], row[3], i ? odd : even);
        *(four*)(target + i * target_step) = __builtin_shuffle(upper, lower, low);
        *(four*)(target + (i + 2) * target_step) = __builtin_shuffle(upper, lower, high);
    }
}
#else
static inline void fastoppo_transpose_four(
    const double* source, ptrdiff_t source_step, double* target, ptrdiff_t target_step
) {
    for (int i = 0; i < 4; i++)
        for (int j = 0; j < 4; j++) target[i * target_step + j] = source[j * source_step + i];
}
#endif
