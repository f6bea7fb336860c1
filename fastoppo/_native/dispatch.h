/* One portable binary that runs at native speed.

   A function with one of these return types takes all its callees inline. setup.py gives it a
   version for each instruction set, and a caller that picks one by `fo_instruction_set()`. That
   needs no help from the loader, so it works with GCC and clang on any system. */
#ifndef FASTOPPO_DISPATCH_H
#define FASTOPPO_DISPATCH_H

#define FO_VECTORISED void /* up to AVX2, for formulas on `Lanes` */
#define FO_WIDEST void     /* up to AVX-512, for plain loops that the compiler vectorises */
#define FO_SWEEPING void   /* likewise, for loops with vectors of their own */

enum { FO_BASELINE, FO_AVX2, FO_AVX512 };

#if defined(__x86_64__) && (defined(__GNUC__) || defined(__clang__))
#include <cpuid.h>
#include <stdlib.h>
#include <string.h>

#define FO_DISPATCHES
/* GCC's `flatten` is recursive, but stops at an `always_inline` callee. Clang's is not recursive. */
#ifdef __clang__
#define FO_BODY static inline __attribute__((always_inline))
#else
#define FO_BODY static inline
#endif
#define FO_FOR_BASELINE static __attribute__((flatten, noinline))
#define FO_FOR_AVX2 static __attribute__((flatten, target("avx2,fma,bmi,bmi2")))
#define FO_FOR_AVX512 \
    static __attribute__((flatten, target("avx512f,avx512vl,avx512dq,avx2,fma,bmi,bmi2")))

/* The best that the CPU has and the system saves, but no more than FASTOPPO_INSTRUCTIONS. */
static __attribute__((noinline, unused)) int fo_detect(void) {
    const char* limit = getenv("FASTOPPO_INSTRUCTIONS");
    const unsigned basic = bit_AVX | bit_FMA | bit_OSXSAVE, avx2 = bit_AVX2 | bit_BMI | bit_BMI2;
    const unsigned avx512 = bit_AVX512F | bit_AVX512VL | bit_AVX512DQ;
    unsigned a, b, c, d, saved;
    if (limit && !strcmp(limit, "baseline")) return FO_BASELINE;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & basic) != basic) return FO_BASELINE;
    /* Without `volatile` it could move above the test, where it is an illegal instruction. */
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || (b & avx2) != avx2 || (saved & 0x6) != 0x6)
        return FO_BASELINE;
    if (limit && !strcmp(limit, "avx2")) return FO_AVX2;
    return (b & avx512) == avx512 && (saved & 0xe6) == 0xe6 ? FO_AVX512 : FO_AVX2;
}

static inline int fo_instruction_set(void) {
    static int known = -1;
    int found = __atomic_load_n(&known, __ATOMIC_RELAXED);
    if (found < 0) __atomic_store_n(&known, found = fo_detect(), __ATOMIC_RELAXED);
    return found;
}
#else
#define FO_BODY static
#define fo_instruction_set() FO_BASELINE
#endif

/* The compiler's own vectors would only slow the short loops over a row. */
#if defined(__GNUC__) && !defined(__clang__)
#define FO_WITHOUT_AUTOMATIC_VECTORS __attribute__((optimize("no-tree-vectorize")))
#else
#define FO_WITHOUT_AUTOMATIC_VECTORS
#endif

#endif
