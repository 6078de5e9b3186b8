// Sums over the cells of small tables of doubles. `_blockmodel/model/tables.py` has the formulas.
#include "functions.h"

namespace {

using F = Functions<double>;
using Reals = F::Vector;
constexpr int LANES = Simd<double>::LANES;
constexpr double TINY = 1e-30, LEAST_VARIANCE = 1e-9;

// Loads `count` numbers into a vector, and pads it with copies of the last.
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

// Writes the values of `term` for the first n numbers of some arrays.
template <class Term, class... Arrays>
INLINE void fill(double* out, Int n, Term term, const Arrays*... arrays) {
  Int i = 0;
  for (; i + LANES <= n; i += LANES)
    Simd<double>::store(out + i, term(Simd<double>::load(arrays + i)...));
  if (i == n) return;
  const Reals last = term(load_some(arrays + i, n - i)...);
  for (Int lane = 0; lane < LANES; lane++)
    if (i + lane < n) out[i + lane] = last[lane];
}

double* row(const Array& array, Int index) { return array.as<double>() + index * array.width; }

// The terms of Stirling's series after (x - 1/2) log x - x, without the constant.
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

KERNEL void logs(const Array& values, const Array& out) {
  fill(out.as<double>(), out.length, [](Reals x) { return F::log(x); }, values.as<double>());
}

// The totals start at zero.
KERNEL void margins(const Array& counts, const Array& rows, const Array& columns,
                    const Array& row_shares, const Array& column_shares, const Array& expected) {
  const Int height = rows.width, width = columns.width;
  for (Int l = 0; l < counts.length; l++) {
    double *const of_rows = row(rows, l), *const of_columns = row(columns, l), whole = 0;
    for (Int a = 0; a < height; a++) {
      const double* cells = row(counts, l * height + a);
      for (Int b = 0; b < width; b++) of_columns[b] += cells[b];
      whole += of_rows[a] = total(width, [](Reals m) { return m; }, cells);
    }
    whole = std::max(whole, TINY);
    for (Int a = 0; a < height; a++) row(row_shares, l)[a] = of_rows[a] / whole;
    for (Int b = 0; b < width; b++) row(column_shares, l)[b] = of_columns[b] / whole;
    for (Int a = 0; a < height; a++) {
      auto scaled = [margin = of_rows[a]](Reals share) { return margin * share; };
      fill(row(expected, l * height + a), width, scaled, row(column_shares, l));
    }
  }
}

// The three outputs first serve as scratch space, for the moments and the variances' free shares.
KERNEL void gamma_poisson(const Array& counts, const Array& expected, const Array& row_shares,
                          const Array& column_shares, const Array& shapes, const Array& means,
                          const Array& evidence) {
  const Int height = row_shares.width, n = height * counts.width;
  double *const excess = shapes.as<double>(), *const sizes = evidence.as<double>();
  double all_excess = 0, all_sizes = 0;
  for (Int l = 0; l < counts.length; l++) {
    for (Int a = 0; a < height; a++) {
      auto left = [rest = 1 - row(row_shares, l)[a]](Reals share) {
        return F::max(rest * (1 - share), rest * (share - 1));
      };
      fill(row(means, l * height + a), counts.width, left, row(column_shares, l));
    }
    const double *m = row(counts, l * height), *e = row(expected, l * height);
    const double* f = row(means, l * height);
    auto scatter = [](Reals m, Reals e, Reals f) { return ((m - e) * (m - e) - f * m) / (e + 1); };
    auto size = [](Reals e, Reals f) { return f * e * e / (e + 1); };
    all_excess += excess[l] = std::max(total(n, scatter, m, e, f), 0.);
    all_sizes += sizes[l] = total(n, size, e, f) + LEAST_VARIANCE;
  }
  for (Int l = 0; l < counts.length; l++) {
    const double common = all_excess / all_sizes;
    const double signal = std::max(common * sizes[l], excess[l] / 3);
    const double reliability = signal * signal / (signal * signal + 2 * n);
    const double variance = reliability * excess[l] / sizes[l] + (1 - reliability) * common;
    const double alpha = shapes.as<double>()[l] = 1 / std::max(variance, LEAST_VARIANCE);
    auto term = [alpha, rising = LogRising(alpha)](Reals m, Reals e, Reals f) {
      return rising(m) - (alpha + m - (1 - f) * 0.25) * F::log1p(e * (1 / alpha)) + e;
    };
    const double *m = row(counts, l * height), *e = row(expected, l * height);
    double* const out = row(means, l * height);
    evidence.as<double>()[l] = total(n, term, m, e, out);
    fill(out, n, [alpha](Reals m, Reals e) { return (alpha + m) / (alpha + e); }, m, e);
  }
}

// `expected` has a row for each table.
KERNEL void bernoulli_gains(const Array& expected, const Array& rates, const Array& fills,
                            const Array& highest, const Array& out) {
  const Reals most = Reals{} + *highest.as<double>();
  auto f = [most](Reals p) {
    const Reals knee = p < most ? p : most;
    return (1 - p) * F::log1p(-knee) + knee;
  };
  for (Int l = 0; l < out.length; l++) {
    const double fill = fills.as<double>()[l];
    const Reals level = f(Reals{} + fill), slope = F::log1p(Reals{} - fill) * fill;
    auto term = [&](Reals e, Reals r) { return e * (f(r * fill) - level + slope * (r - 1)); };
    const Int n = expected.width;
    out.as<double>()[l] = total(n, term, row(expected, l), rates.as<double>() + l * n) / fill;
  }
}

// `pairs` has two rows.
KERNEL void joint_entropies(const Array& cells, const Array& weights, const Array& pairs, Int low,
                            Int high, const Array& out) {
  auto term = [](Reals x, Reals y, Reals weight) { return weight * (x + y) * F::log(x + y); };
  const Int *firsts = pairs.as<Int>(), *seconds = firsts + pairs.width;
  for (Int i = low; i < high; i++) {
    out.as<double>()[i] = total(weights.length, term, row(cells, firsts[i]), row(cells, seconds[i]),
                                weights.as<double>());
  }
}
