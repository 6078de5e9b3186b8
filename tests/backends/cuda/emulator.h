// The part of CUDA that the kernels may use, for g++. Anything else, such as a floating-point
// atomic, fails to compile.
#include <cstddef>
#include <type_traits>
#include <utility>

struct Dim { unsigned x; };
extern Dim threadIdx, blockIdx;
#define __global__
#define __device__
#define __launch_bounds__(threads, blocks)
#define __shared__ static
#define __grid_constant__
#define UNCHECKED __attribute__((no_sanitize("thread"), noinline))

inline float exp(float x) { return __builtin_expf(x); }
inline float log(float x) { return __builtin_logf(x); }
inline float sqrt(float x) { return __builtin_sqrtf(x); }
extern "C" double exp(double), log(double), sqrt(double);
inline int __float_as_int(float x) { return __builtin_bit_cast(int, x); }
inline double __longlong_as_double(long long x) { return __builtin_bit_cast(double, x); }
inline long long __double_as_longlong(double x) { return __builtin_bit_cast(long long, x); }

// Threads meet at the same line, or it is an error.
void meet_block(int line), meet_warp(int line), note_atomic(void* pointer, unsigned size);
unsigned long long swap_lanes(unsigned mask, unsigned long long bits, int lane_mask, int line);
#define __syncthreads() meet_block(__LINE__)
#define __syncwarp() meet_warp(__LINE__)
#define __shfl_xor_sync(mask, value, lane_mask) shuffle(mask, value, lane_mask, __LINE__)

template <class T> UNCHECKED T shuffle(unsigned mask, T value, int lane_mask, int line) {
  unsigned long long bits = 0;
  __builtin_memcpy(&bits, &value, sizeof value);
  bits = swap_lanes(mask, bits, lane_mask, line);
  __builtin_memcpy(&value, &bits, sizeof value);
  return value;
}

template <class T> UNCHECKED T atomicAdd(T* pointer, T value) {
  static_assert(std::is_integral_v<T>, "a floating-point atomicAdd is not repeatable");
  static_assert(!std::is_same_v<T, long long>, "CUDA has no atomicAdd for long long");
  note_atomic(pointer, sizeof value);
  return (*pointer += value) - value;
}

// The compiler, not a parser of ours, reports each parameter: "<f4" is a pointer that is only
// read, ">f4" one that may be written, "=f4" a value, "=V16" a structure, and ">V0" a void pointer.
template <class T> UNCHECKED void describe_one(char*& text) {
  using Target = std::remove_pointer_t<T>;
  using Bare = std::remove_cv_t<Target>;
  static_assert(!std::is_same_v<Bare, long> && !std::is_same_v<Bare, unsigned long>,
                "long is 32 bits on Windows");
  const char role = !std::is_pointer_v<T> ? '=' : std::is_const_v<Target> ? '<' : '>';
  const char kind = !std::is_arithmetic_v<Bare>      ? 'V'
                    : std::is_floating_point_v<Bare> ? 'f'
                    : std::is_same_v<Bare, bool>     ? 'b'
                    : std::is_signed_v<Bare>         ? 'i'
                                                     : 'u';
  int size = 0;
  if constexpr (!std::is_void_v<Bare>) size = sizeof(Bare);
  text += __builtin_sprintf(text, "%c%c%d ", role, kind, size);
}

template <class... A> UNCHECKED void describe(void (*)(A...), char* text) {
  (describe_one<A>(text), ...);
}

// A structure is given by its address, and anything else by its bits.
template <class... A, std::size_t... I>
UNCHECKED void call(void (*kernel)(A...), unsigned long long* values, std::index_sequence<I...>) {
  kernel(*(std::is_class_v<A> ? (A*)values[I] : (A*)(values + I))...);
}

template <class... A> UNCHECKED void call(void (*kernel)(A...), unsigned long long* values) {
  call(kernel, values, std::index_sequence_for<A...>{});
}
