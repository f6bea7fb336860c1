/* Sequentially consistent 64-bit atomics, and a way to wait. */

#include <stdint.h>

#ifdef _WIN32
#include <windows.h>
#define fo_yield() SwitchToThread()
#else
#include <sched.h>
#define fo_yield() sched_yield()
#endif

#ifdef _MSC_VER
#define fo_peek(at) InterlockedOr64(at, 0)
#define fo_put(at, value) InterlockedExchange64(at, value)
#define fo_publish fo_put
#define fo_add(at, value) InterlockedExchangeAdd64(at, value)
#define fo_swap(at, old, value) (InterlockedCompareExchange64(at, value, old) == (old))
#else
#define fo_peek(at) __atomic_load_n(at, __ATOMIC_SEQ_CST)
#define fo_put(at, value) __atomic_store_n(at, value, __ATOMIC_SEQ_CST)
#define fo_publish(at, value) __atomic_store_n(at, value, __ATOMIC_RELEASE)
#define fo_add(at, value) __atomic_fetch_add(at, value, __ATOMIC_SEQ_CST)
#define fo_swap(at, old, value) __sync_bool_compare_and_swap(at, old, value)
#endif
