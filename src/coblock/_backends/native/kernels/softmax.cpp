// Probabilities from scores. `protocol.py` has the formula.
#include <cmath>

#include "functions.h"

namespace {

// Scales k vectors of `odds` by `factors` to probabilities, and returns their codes, plus a fraction.
// Comparisons are written so that a code stays in range even if a score is NaN.
template <class T, class Reals>
INLINE Reals codes_of(T* odds, Reals factors, const T* shares, Int k, Int n_seconds, Int n_levels) {
  constexpr Int LANES = Simd<T>::LANES;
  const Reals zeros = {};
  Reals largest = zeros - 2, next = largest, first = {}, second = {}, room = zeros + 1;
  for (Int c = 0; c < k; c++) {
    const Reals q = Simd<T>::load(odds + c * LANES) * factors, excess = q - shares[c];
    Simd<T>::store(odds + c * LANES, q);
    const auto is_first = excess > largest, is_second = excess > next;
    second = is_first ? first : is_second ? zeros + T(c) : second;
    next = is_first ? largest : is_second ? excess : next;
    first = is_first ? zeros + T(c) : first;
    room = is_first ? zeros + (1 - shares[c]) : room;
    largest = is_first ? excess : largest;
  }
  Reals doubt = 1 - largest / (room + T(1e-6));
  doubt = doubt > 0 ? doubt : zeros;
  doubt = doubt < T(0.999) ? doubt : zeros + T(0.999);
  UNROLLED for (int i = 0; i < LANES; i++) doubt[i] = std::sqrt(doubt[i]);
  const Reals pair = n_seconds > 1 ? first * T(n_seconds) + (second > first ? second - 1 : second) : first;
  return 1 + (pair + doubt) * T(n_levels);
}

}  // namespace

// Takes the rows from `low` up to `high`, with a node in each SIMD lane. `prior` has a row of
// logarithms and one of shares. `scratch` has room for k vectors of the widest kind.
//
// With `n_levels`, `out` gets a code for each node as in `codes.py`, and otherwise a row of
// probabilities. `totals` has a row for each code, or just one: the k sizes, and then the entropy.
KERNEL void softmax(const Array& scores, const Array& prior, const Array& degrees, Int least,
                    Int n_seconds, Int n_levels, Int low, Int high, const Array& scratch,
                    const Array& out, const Array& totals) {
  with_float(scores, [&](auto real) {
    using T = decltype(real);
    using F = Functions<T>;
    using Reals = typename F::Vector;
    constexpr Int LANES = Simd<T>::LANES;
    const Int k = scores.width;
    T* const turned = scratch.as<T>();
    double* const sizes = totals.as<double>();
    for (Int first = low; first < high; first += LANES) {
      const Int count = std::min(LANES, high - first);
      const T* rows[LANES];
      for (Int i = 0; i < LANES; i++) rows[i] = scores.as<T>() + std::min(first + i, high - 1) * k;
      Reals top = {}, sum = {}, weighted = {};
      for (Int c = 0; c < k; c++) {
        Reals odds = {};
        UNROLLED for (int i = 0; i < LANES; i++) odds[i] = rows[i][c];
        odds += prior.as<T>()[c];
        Simd<T>::store(turned + c * LANES, odds);
        top = c ? F::max(top, odds) : odds;
      }
      for (Int c = 0; c < k; c++) {
        const Reals log_odds = F::max(Simd<T>::load(turned + c * LANES) - top, Reals{} + T(least));
        const Reals odds = F::exp(log_odds);
        Simd<T>::store(turned + c * LANES, odds);
        sum += odds;
        weighted += odds * log_odds;
      }
      if (n_levels) {
        const T* shares = prior.as<T>() + k;
        const Reals codes = codes_of<T>(turned, 1 / sum, shares, k, n_seconds, n_levels);
        for (Int i = 0; i < count; i++) {
          const Int code = degrees.as<double>()[first + i] > 0 ? Int(codes[i]) : 0;
          out.as<uint8_t>()[first + i] = code;
          double* const code_sizes = sizes + code * totals.width;
          for (Int c = 0; code && c < k; c++) code_sizes[c] += turned[c * LANES + i];
        }
        continue;
      }
      const Reals entropies = F::log(sum) - weighted / sum, shares = 1 / sum;
      for (Int i = 0; i < count; i++) {
        const bool is_known = degrees.as<double>()[first + i] > 0;
        const T share = is_known ? shares[i] : 0;
        T* const node_out = out.as<T>() + (first + i) * k;
        for (Int c = 0; c < k; c++) sizes[c] += node_out[c] = turned[c * LANES + i] * share;
        sizes[k] += is_known ? entropies[i] : 0;
      }
    }
  });
}
