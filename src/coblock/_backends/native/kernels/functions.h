// log and exp of a whole vector, to within a few units of the last place. The C library's functions
// take only one number at a time.
#pragma once

#include <type_traits>

#include "rows.h"

template <class T>
struct Functions {
  using Vector = typename Simd<T>::Vector;
  using Word = std::conditional_t<sizeof(T) == 4, uint32_t, uint64_t>;
  using Bits = typename Simd<Word>::Vector;

  static constexpr bool IS_SINGLE = sizeof(T) == 4;
  static constexpr int MANTISSA = IS_SINGLE ? 23 : 52, BIAS = IS_SINGLE ? 127 : 1023;
  static constexpr T LOG_2 = 0.693147180559945309417;
  // Adding a whole number to this constant puts that number in the sum's lowest bits.
  static constexpr T WHOLE = Word(1) << MANTISSA;

  // For x = m 2^e with m near 1, log m = 2 artanh((m - 1) / (m + 1)). x is positive and normal.
  static INLINE Vector log(Vector x) {
    const Bits one = Bits(Vector{} + T(1)), root_of_half = Bits(Vector{} + T(0.70710678));
    const Bits biased = (Bits(x) + (one - root_of_half)) >> MANTISSA;
    const Vector e = Vector(biased | Bits(Vector{} + WHOLE)) - (WHOLE + BIAS);
    const Vector m = Vector(Bits(x) - (biased << MANTISSA) + one);
    const Vector s = (m - 1) / (m + 1), square = s * s;
    Vector series = {};
    UNROLLED for (int odd = IS_SINGLE ? 9 : 19; odd > 0; odd -= 2) series =
        series * square + T(2) / odd;
    return e * LOG_2 + s * series;
  }

  // The second term puts back what rounding 1 + x has lost.
  static INLINE Vector log1p(Vector x) {
    const Vector sum = 1 + x;
    return log(sum) + (x - (sum - 1)) / sum;
  }

  // 2^e exp(r) for a small r, by Taylor's series. The result must be normal.
  static INLINE Vector exp(Vector x) {
    const Vector biased = x * (1 / LOG_2) + (WHOLE + BIAS);
    const Vector r = x - (biased - (WHOLE + BIAS)) * LOG_2;
    Vector series = Vector{} + 1;
    UNROLLED for (int n = IS_SINGLE ? 7 : 13; n > 0; n--) series = 1 + series * (r * (T(1) / n));
    return series * Vector(Bits(biased) << MANTISSA);
  }

  static INLINE Vector max(Vector one, Vector other) { return one > other ? one : other; }

  static INLINE double sum(Vector x, Int count = Simd<T>::LANES) {
    double total = 0;
    for (Int lane = 0; lane < count; lane++) total += x[lane];
    return total;
  }
};
