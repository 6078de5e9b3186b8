// Finds this processor's SIMD level. The library without AVX is asked before any other is loaded.
#include "arrays.h"

#ifdef __x86_64__
#include <cpuid.h>
#endif

// The width of the widest level in `build.py` that both the processor and the system support.
KERNEL Int register_bytes() {
#ifdef __x86_64__
  constexpr unsigned AVX = bit_AVX | bit_FMA | bit_OSXSAVE;
  constexpr unsigned AVX512 = bit_AVX512F | bit_AVX512VL | bit_AVX512DQ | bit_AVX512BW;
  constexpr unsigned SAVES_YMM = 0x06, SAVES_ZMM = 0xE0;  // when the system switches threads
  unsigned a, b, c, d, saved;
  if (!__get_cpuid(1, &a, &b, &c, &d) || (~c & AVX)) return 16;
  asm volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2) || (~saved & SAVES_YMM)) return 16;
  return (~b & AVX512) || (~saved & SAVES_ZMM) ? 32 : 64;
#else
  return 16;
#endif
}
