// Sums over the cells of small tables of doubles. `numpy/tables.py` has the formulas.
#include "functions.h"

namespace {

using F = Functions<double>;
using Reals = F::Vector;
constexpr int LANES = Simd<double>::LANES;

// The first `count` numbers, and then the last of them again.
INLINE Reals load_some(const double* from, Int count) {
  Reals found = {};
  for (Int lane = 0; lane < LANES; lane++) found[lane] = from[std::min(lane, count - 1)];
  return found;
}

// The sum of `term` over the first n numbers of some arrays.
template <class Term, class... Arrays>
INLINE double total(Int n, Term term, const Arrays*... arrays) {
  Reals sums = {};
  Int i = 0;
  for (; i + LANES <= n; i += LANES) sums += term(Simd<double>::load(arrays + i)...);
  return F::sum(sums) + (i < n ? F::sum(term(load_some(arrays + i, n - i)...), n - i) : 0);
}

const double* row(const Array& array, Int index) {
  return array.as<double>() + index * array.width;
}

// What Stirling's series adds to (x - 1/2) log x - x, but for a constant.
constexpr double STIRLING_FROM = 8;
INLINE Reals stirling(Reals x) {
  const Reals y = 1 / x, z = y * y;
  return y * (1. / 12 - z * (1. / 360 - z * (1. / 1260 - z * (1. / 1680 - z * (1. / 1188)))));
}

// log Γ(α + m) - log Γ(α) - m log α. A small α is first raised by Γ(x + 1) = x Γ(x).
struct LogRising {
  double alpha, raised, inverse_product = 1;
  Reals log_ratio, offset;

  explicit LogRising(double shape) : alpha(shape), raised(shape) {
    for (; raised < STIRLING_FROM; raised++) inverse_product /= raised;
    log_ratio = F::log(Reals{} + raised / alpha);
    offset = stirling(Reals{} + raised);
  }
  INLINE Reals operator()(Reals m) const {
    const Reals found = (raised + m - 0.5) * F::log1p(m * (1 / raised)) + m * (log_ratio - 1) +
                        (stirling(raised + m) - offset);
    if (alpha == raised) return found;
    Reals product = Reals{} + inverse_product;
    for (double x = alpha; x < STIRLING_FROM; x++) product *= x + m;
    return found - F::log(product);
  }
};

}  // namespace

// Each has a row for each layer.
struct Tables {
  Array counts, expected, freedom;
};

KERNEL void logs(const Array& values, const Array& out) {
  Int i = 0;
  for (; i + LANES <= out.length; i += LANES)
    Simd<double>::store(out.as<double>() + i, F::log(Simd<double>::load(values.as<double>() + i)));
  for (; i < out.length; i++) out.as<double>()[i] = F::log(Reals{} + values.as<double>()[i])[0];
}

// `out` has two rows.
KERNEL void moments(const Tables& tables, const Array& out) {
  auto excess = [](Reals m, Reals e, Reals f) { return ((m - e) * (m - e) - f * m) / (e + 1); };
  auto size = [](Reals e, Reals f) { return f * e * e / (e + 1); };
  for (Int l = 0, n = tables.counts.width; l < out.width; l++) {
    const double *expected = row(tables.expected, l), *freedom = row(tables.freedom, l);
    out.as<double>()[l] = total(n, excess, row(tables.counts, l), expected, freedom);
    out.as<double>()[out.width + l] = total(n, size, expected, freedom);
  }
}

KERNEL void evidence(const Tables& tables, const Array& shapes, const Array& out) {
  for (Int l = 0; l < out.length; l++) {
    const LogRising rising(shapes.as<double>()[l]);
    auto term = [&rising](Reals m, Reals e, Reals f) {
      return rising(m) - (rising.alpha + m - (1 - f) * 0.25) * F::log1p(e * (1 / rising.alpha)) + e;
    };
    out.as<double>()[l] = total(tables.counts.width, term, row(tables.counts, l),
                                row(tables.expected, l), row(tables.freedom, l));
  }
}

// `fills` ends with the knee.
KERNEL void bernoulli_gains(const Array& expected, const Array& rates, const Array& fills,
                            const Array& out) {
  const Reals most = Reals{} + fills.as<double>()[out.length];
  auto f = [most](Reals p) {
    const Reals knee = p < most ? p : most;
    return (1 - p) * F::log1p(-knee) + knee;
  };
  for (Int l = 0; l < out.length; l++) {
    const double fill = fills.as<double>()[l];
    const Reals level = f(Reals{} + fill), slope = F::log1p(Reals{} - fill) * fill;
    auto term = [&](Reals e, Reals rate) { return e * (f(rate * fill) - level + slope * (rate - 1)); };
    out.as<double>()[l] = total(expected.width, term, row(expected, l), row(rates, l)) / fill;
  }
}

// `pairs` has two rows.
KERNEL void joint_entropies(const Array& cells, const Array& weights, const Array& pairs, Int low,
                            Int high, const Array& out) {
  auto term = [](Reals one, Reals other, Reals w) { return w * (one + other) * F::log(one + other); };
  const Int *firsts = pairs.as<Int>(), *seconds = firsts + pairs.width;
  for (Int i = low; i < high; i++) {
    out.as<double>()[i] = total(weights.length, term, row(cells, firsts[i]), row(cells, seconds[i]),
                                weights.as<double>());
  }
}
