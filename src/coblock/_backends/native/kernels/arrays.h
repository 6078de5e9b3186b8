// What a kernel receives from `library.py`. Kernels check nothing and allocate nothing: their
// callers do. Each call runs on one thread, and each thread is given a separate output.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>

#ifdef _WIN32
#define KERNEL extern "C" __declspec(dllexport)
#else
#define KERNEL extern "C" __attribute__((visibility("default")))
#endif

using Int = int64_t;

// A contiguous NumPy array; None is one without data.
struct Array {
  Int address;
  Int length;  // of the first axis
  Int width;   // of the last axis; 1 if there is no other
  Int itemsize;

  template <class T>
  T* as() const {
    return reinterpret_cast<T*>(address);
  }
  explicit operator bool() const { return address != 0; }
};

template <class T>
struct Span {
  T* first;
  T* last;

  explicit Span(const Array& array) : first(array.as<T>()), last(first + array.length) {}
  T* begin() const { return first; }
  T* end() const { return last; }
};

struct Run {
  Int layer, size, count;
};

// As in `groups.py`.
struct Groups {
  Array runs, owners, members, weights;
};

// The functions called `with_...` choose a compiled variant of a generic lambda for the arrays at
// hand. They pass it a value whose type names the variant.

template <class Body>
void with_float(const Array& array, Body body) {
  array.itemsize == 4 ? body(float{}) : body(double{});
}

template <class Body>
void with_index(const Array& array, Body body) {
  array.itemsize == 4 ? body(int32_t{}) : body(int64_t{});
}

// Weights that are all 1. The compiler leaves out a multiplication by them.
struct Ones {
  float operator[](Int) const { return 1; }
};

template <class Body>
void with_weights(const Array& weights, Body body) {
  if (!weights) return body(Ones{});
  with_float(weights, [&](auto real) { body(weights.as<const decltype(real)>()); });
}

// As in `tiles.py`.
inline uint64_t scramble(uint64_t bits) {
  bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
  bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
  return bits ^ bits >> 31;
}

constexpr Int COPIES = 4;  // copies of a counter, so that an addition need not wait for the last

constexpr Int LOOKAHEAD = 48;  // edges

// The entry to prefetch for: `distance` places after `position`, or else the last one.
struct Upcoming {
  const int32_t* nodes;
  Int last;

  explicit Upcoming(const Array& array) : nodes(array.as<int32_t>()), last(array.length - 1) {}
  Int operator()(Int position, Int distance = LOOKAHEAD) const {
    return nodes[std::min(position + distance, last)];
  }
};
