// Probabilities from scores. `protocol.py` has the formula.
#include "functions.h"

// Takes the rows from `low` up to `high`, with a node in each SIMD lane. `scratch` has room for k
// vectors of the widest kind. `totals` gets the k sizes, and then the entropy.
KERNEL void softmax(const Array& scores, const Array& log_prior, const Array& degrees, Int least,
                    Int low, Int high, const Array& scratch, const Array& out,
                    const Array& totals) {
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
        odds += log_prior.as<T>()[c];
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
      const Reals entropies = F::log(sum) - weighted / sum, shares = 1 / sum;
      for (Int i = 0; i < count; i++) {
        const bool is_known = degrees.as<double>()[first + i] > 0;
        const T share = is_known ? shares[i] : 0;
        T* const own = out.as<T>() + (first + i) * k;
        for (Int c = 0; c < k; c++) sizes[c] += own[c] = turned[c * LANES + i] * share;
        sizes[k] += is_known ? entropies[i] : 0;
      }
    }
  });
}
