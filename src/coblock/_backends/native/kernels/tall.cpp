// Algebra on tall, narrow blocks, where BLAS is slow. Each takes the rows from `low` up to `high`.
#include "rows.h"

namespace {

constexpr Int TILE = 128;  // rows that are summed in a block's precision, and stay in cache

// How many rows to sum side by side: enough to hide an addition's delay, and few enough to stay in
// registers.
template <class Row>
constexpr int ABREAST = Row::PARTS == 1 ? 8 : Row::PARTS <= 3 ? 4 : 2;

// Adds N rows of leftᵀ right to `out`.
template <class Row, int N, class T>
void add_inner(const T* left, Int stride, const T* right, Int n_rows, double* out) {
  Row sums[N];
  for (Int i = 0; i < n_rows; i++) {
    const Row row = Row::load(right + i * Row::WIDTH);
    UNROLLED for (int n = 0; n < N; n++) sums[n] += row * left[i * stride + n];
  }
  T cells[N * Row::WIDTH];
  UNROLLED for (int n = 0; n < N; n++) sums[n].store(cells + n * Row::WIDTH);
  for (int cell = 0; cell < N * Row::WIDTH; cell++) out[cell] += cells[cell];
}

// Fills N rows of `out`, from row `first` on.
template <class Row, int N, class T>
void fill_product(const Array* blocks, Int n_blocks, const T* factors, Int first,
                  const Array& out) {
  Row sums[N];
  for (const Array* block = blocks; block < blocks + n_blocks; block++) {
    const Int width = block->width;
    const T* left = block->as<T>() + first * width;
    for (Int c = 0; c < width; c++, factors += Row::WIDTH) {
      const Row factor = Row::load(factors);
      UNROLLED for (int n = 0; n < N; n++) sums[n] += factor * left[n * width + c];
    }
  }
  T* const rows = out.as<T>() + first * out.width;
  UNROLLED for (int n = 0; n < N; n++) sums[n].store(rows + n * out.width, out.width);
}

}  // namespace

// out += hstack(blocks)ᵀ other, where `other` is one row wide and `out` is double.
KERNEL void inner(const Array* blocks, Int n_blocks, const Array& other, Int low, Int high,
                  const Array& out) {
  with_row(other, other.width, [&](auto zeros) {
    using Row = decltype(zeros);
    using T = typename Row::Real;
    constexpr int N = std::min(ABREAST<Row>, Row::WIDTH), W = Row::WIDTH;
    for (Int first = low; first < high; first += TILE) {
      const Int n_rows = std::min(TILE, high - first);
      const T* right = other.as<T>() + first * W;
      double* totals = out.as<double>();
      for (const Array* block = blocks; block < blocks + n_blocks; block++) {
        const Int width = block->width;
        const T* left = block->as<T>() + first * width;
        Int c = 0;
        for (; c + N <= width; c += N)
          add_inner<Row, N>(left + c, width, right, n_rows, totals + c * W);
        for (; c < width; c++) add_inner<Row, 1>(left + c, width, right, n_rows, totals + c * W);
        totals += width * W;
      }
    }
  });
}

// out = hstack(blocks) factors, where `factors` is padded to one row wide.
KERNEL void combine(const Array* blocks, Int n_blocks, const Array& factors, Int low, Int high,
                    const Array& out) {
  with_row(factors, factors.width, [&](auto zeros) {
    using Row = decltype(zeros);
    constexpr int N = ABREAST<Row>;
    const auto* cells = factors.as<typename Row::Real>();
    Int i = low;
    for (; i + N <= high; i += N) fill_product<Row, N>(blocks, n_blocks, cells, i, out);
    for (; i < high; i++) fill_product<Row, 1>(blocks, n_blocks, cells, i, out);
  });
}

// out = Σ blocks[b] times the (n, 1) factors[b]. All are one row wide.
KERNEL void weighted_sum(const Array* blocks, const Array* factors, Int n_blocks, Int low, Int high,
                         const Array& out) {
  with_row(out, out.width, [&](auto zeros) {
    using Row = decltype(zeros);
    using T = typename Row::Real;
    for (Int first = low; first < high; first += TILE) {
      const Int last = std::min(first + TILE, high);
      for (Int b = 0; b < n_blocks; b++) {
        const T *rows = blocks[b].as<T>(), *scales = factors[b].as<T>();
        T* const totals = out.as<T>();
        for (Int i = first; i < last; i++) {
          const Row term = Row::load(rows + i * Row::WIDTH) * scales[i];
          b ? term.add_to(totals + i * Row::WIDTH) : term.store(totals + i * Row::WIDTH);
        }
      }
    }
  });
}

// Sums the last `width` columns of all tables into `out`, from its column `first` on.
KERNEL void add_tables(const Array& tables, Int width, Int low, Int high, Int first,
                       const Array& out) {
  with_row(tables, width, [&](auto zeros) {
    using Row = decltype(zeros);
    using T = typename Row::Real;
    const T* cells = tables.as<T>() + tables.width - width;
    const Int count = std::min(width, out.width - first);
    for (Int node = low; node < high; node++) {
      Row total;
      for (Int table = 0; table < tables.length; table++)
        total += Row::load(cells + (table * out.length + node) * tables.width);
      total.store(out.as<T>() + node * out.width + first, count);
    }
  });
}
