// A row of a block as one value, held in SIMD registers. The types are explicit, because a
// vectoriser does not treat a short row as one value.
#pragma once

#include <type_traits>

#include "arrays.h"

// PRETEND_AVX512 lets a processor without it test the code for its width.
#if defined(__AVX512F__) || defined(PRETEND_AVX512)
constexpr int REGISTER_BYTES = 64;
#elif defined(__AVX2__)
constexpr int REGISTER_BYTES = 32;
#else
constexpr int REGISTER_BYTES = 16;
#endif

constexpr int CACHE_LINE = 64;

#define INLINE inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

template <class T, int BYTES = REGISTER_BYTES>
struct Simd {
  typedef T Vector __attribute__((vector_size(BYTES)));
  typedef T InMemory __attribute__((vector_size(BYTES), aligned(sizeof(T))));
  static constexpr int LANES = BYTES / sizeof(T);

  static INLINE Vector load(const T* from) { return *reinterpret_cast<const InMemory*>(from); }
  static INLINE void store(T* to, Vector vector) { *reinterpret_cast<InMemory*>(to) = vector; }
};

// GCC would move a vector of one number through the integer registers.
template <class T>
struct Scalar {
  using Vector = T;
  static constexpr int LANES = 1;

  static INLINE T load(const T* from) { return *from; }
  static INLINE void store(T* to, T value) { *to = value; }
};

template <class T, int W>
struct Row {
  using Real = T;
  static constexpr int WIDTH = W;
  static constexpr int BYTES = W * sizeof(T);
  using Widest = Simd<T, std::min(BYTES & -BYTES, REGISTER_BYTES)>;  // that divides it
  using Part = std::conditional_t<W == 1, Scalar<T>, Widest>;
  static constexpr int PARTS = W / Part::LANES;

  typename Part::Vector parts[PARTS] = {};

  static INLINE Row load(const T* from) {
    Row row;
    UNROLLED for (int p = 0; p < PARTS; p++) row.parts[p] = Part::load(from + p * Part::LANES);
    return row;
  }
  INLINE void store(T* to) const {
    UNROLLED for (int p = 0; p < PARTS; p++) Part::store(to + p * Part::LANES, parts[p]);
  }
  INLINE void add_to(T* to) const { (load(to) + *this).store(to); }

  // The same for the first `count` numbers alone.
  static INLINE Row load(const T* from, Int count) {
    if (count == W) return load(from);
    T padded[W];
    for (int lane = 0; lane < W; lane++) padded[lane] = lane < count ? from[lane] : 0;
    return load(padded);
  }
  INLINE void store(T* to, Int count) const {
    if (count == W) return store(to);
    T padded[W];
    store(padded);
    for (int lane = 0; lane < W; lane++)
      if (lane < count) to[lane] = padded[lane];
  }

  INLINE Row& operator+=(const Row& other) {
    UNROLLED for (int p = 0; p < PARTS; p++) parts[p] += other.parts[p];
    return *this;
  }
  INLINE Row operator+(const Row& other) const { return Row(*this) += other; }
  INLINE Row operator-(const Row& other) const { return *this + other * -1; }
  INLINE Row operator*(T factor) const {
    Row row;
    UNROLLED for (int p = 0; p < PARTS; p++) row.parts[p] = parts[p] * factor;
    return row;
  }
};

template <int BYTES>
INLINE void prefetch(const void* start) {
  UNROLLED for (int offset = 0; offset < BYTES; offset += CACHE_LINE) {
    __builtin_prefetch(static_cast<const char*>(start) + offset);
  }
}

// Calls `body` with a row of zeros. `width` is one of WIDTHS in `library.py`.
template <class T, class Body>
INLINE void with_width(Int width, Body body) {
  switch (width) {
    case 1: return body(Row<T, 1>{});
    case 4: return body(Row<T, 4>{});
    case 8: return body(Row<T, 8>{});
    case 16: return body(Row<T, 16>{});
    case 24: return body(Row<T, 24>{});
    case 32: return body(Row<T, 32>{});
    case 48: return body(Row<T, 48>{});
  }
}

// The same in the precision of `array`.
template <class Body>
void with_row(const Array& array, Int width, Body body) {
  with_float(array, [&](auto real) { with_width<decltype(real)>(width, body); });
}
