// The part of CUDA that the kernels may use, for g++. Anything else, such as an atomic or a
// barrier, fails to compile: threads run one after another here, which only they could notice.
#include <cstddef>
#include <type_traits>
#include <utility>

struct Dim { unsigned x; };
extern Dim threadIdx, blockIdx, blockDim;
extern "C" double log(double);
#define __global__
#define __device__
#define UNCHECKED __attribute__((no_sanitize("thread"), noinline))

// The compiler, not a parser of ours, reports each parameter: "<f4" is a pointer that is only
// read, ">f4" one that may be written, and "=f4" a value.
template <class T> UNCHECKED void describe_one(char*& text) {
  using Target = std::remove_pointer_t<T>;
  using Bare = std::remove_cv_t<Target>;
  static_assert(!std::is_same_v<std::make_signed_t<std::conditional_t<
                    std::is_integral_v<Bare>, Bare, int>>, long>, "long is 32 bits on Windows");
  *text++ = !std::is_pointer_v<T> ? '=' : std::is_const_v<Target> ? '<' : '>';
  *text++ = std::is_floating_point_v<Bare> ? 'f' : std::is_signed_v<Bare> ? 'i' : 'u';
  *text++ = '0' + sizeof(Bare);
  *text++ = ' ';
}

template <class... A> UNCHECKED void describe(void (*)(A...), char* text) {
  (describe_one<A>(text), ...);
}

template <class... A, std::size_t... I>
UNCHECKED void call(void (*kernel)(A...), unsigned long long* values, std::index_sequence<I...>) {
  kernel(*reinterpret_cast<A*>(values + I)...);
}

template <class... A> UNCHECKED void call(void (*kernel)(A...), unsigned long long* values) {
  call(kernel, values, std::index_sequence_for<A...>{});
}
