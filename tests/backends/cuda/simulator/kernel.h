// What a kernel that was translated from PTX sees of the device.
#pragma once
#include <fenv.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef unsigned __int128 u128;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef __int128 s128;
typedef _Float16 f16;
typedef float f32;
typedef double f64;

enum { GRANULE_BITS = 8, SHARED_BYTES = 48 << 10 };  // a granule of memory has one owner
#define ARENA_BYTES (1ull << 37)

#ifdef __cplusplus
extern "C" {
#endif
// The thread that is running, and the memory that it may touch.
extern struct Sim {
  u32 tid[3], ntid[3], ctaid[3], nctaid[3], laneid;
  u8 device_bit;
  char* arena;  // of all devices' memory
  u8* owners;   // for each granule, the bit of the device that has allocated it, or 0
  char shared[SHARED_BYTES] __attribute__((aligned(16)));
} sim;

void sim_fault(int status, u64 address);  // ends the launch, as a real fault does
void sim_outside(u64 address);            // faults, unless the address is in the kernel's module
u32 sim_barrier(u32 vote);                // gives the number of votes
const u64* sim_exchange(u32 lanes, u64 value);  // gives 32 values, and then the lanes that came
#ifdef __cplusplus
}
#else

#define INLINE static inline __attribute__((always_inline))
#define BIT_CASTS(Real, Bits)                                                 \
  INLINE Real as_##Real(Bits x) { Real y; memcpy(&y, &x, sizeof y); return y; } \
  INLINE Bits of_##Real(Real x) { Bits y; memcpy(&y, &x, sizeof y); return y; }
BIT_CASTS(f16, u16)
BIT_CASTS(f32, u32)
BIT_CASTS(f64, u64)

// Flushes a denormal number to zero.
INLINE f32 ftz(f32 x) { return of_f32(x) & 0x7f800000 ? x : as_f32(of_f32(x) & 0x80000000); }

#define ROUNDED(mode, Type, formula, a, b, c) \
  ({                                          \
    volatile Type x = a, y = b, z = c;        \
    fesetround(mode);                         \
    volatile Type result = formula;           \
    fesetround(FE_TONEAREST);                 \
    result;                                   \
  })
#define CLAMPED(Type, low, high, value)                                       \
  ({                                                                          \
    f64 x = value;                                                            \
    x != x ? (Type)0 : x <= low ? (Type)low : x >= high ? (Type)high : (Type)x; \
  })

INLINE char* in_any(u64 address, u64 size) {
  if (__builtin_expect(address % size, 0)) sim_fault(716, address);
  return (char*)address;
}

INLINE char* in_global(u64 address, u64 size) {
  const u64 offset = address - (u64)sim.arena;
  const int is_ours = offset < ARENA_BYTES && sim.owners[offset >> GRANULE_BITS] == sim.device_bit;
  if (__builtin_expect(!is_ours, 0)) sim_outside(address);
  return in_any(address, size);
}

INLINE char* in_shared(u32 offset, u64 size) {
  if (offset + size > SHARED_BYTES) sim_fault(700, offset);
  return in_any((u64)sim.shared + offset, size);
}

INLINE u64 ones(u32 count) { return count > 63 ? ~0ull : (1ull << count) - 1; }

INLINE u64 reversed(u64 bits, int width) {
  u64 result = 0;
  for (; width--; bits >>= 1) result = result << 1 | (bits & 1);
  return result;
}

INLINE u32 permuted(u64 bytes, u32 selectors) {
  u32 result = 0;
  for (int place = 0; place < 4; ++place, selectors >>= 4) {
    const s8 byte = bytes >> 8 * (selectors & 7);
    result |= (u32)(u8)(selectors & 8 ? byte >> 7 : byte) << 8 * place;
  }
  return result;
}

INLINE u32 ballot(u32 lanes, u64 vote) {
  const u64* votes = sim_exchange(lanes, vote);
  u32 result = 0;
  for (int lane = 0; lane < 32; ++lane)
    result |= (u32)(votes[32] >> lane & votes[lane] & 1) << lane;
  return result;
}

// The mode is up, down, butterfly or index. Bit 32 of the result says if the source was in range.
INLINE u64 shuffled(char mode, u32 value, int step, u32 limits, u32 lanes) {
  const int lane = sim.laneid, segment = limits >> 8 & 31;
  const int low = lane & segment, high = low | (limits & 31 & ~segment);
  step &= 31;
  const int source = mode == 'u'   ? lane - step
                     : mode == 'd' ? lane + step
                     : mode == 'b' ? lane ^ step
                                   : low | (step & ~segment);
  const u64 is_in_range = mode == 'u' ? source >= high : source <= high;
  return sim_exchange(lanes, value)[is_in_range ? source : lane] | is_in_range << 32;
}
#endif
