// The Gram matrix of some groups: its degrees, its entries, and its product with a block.
//
// The product waits on memory, so a node's input and output share a cache line: one miss an edge.
// It sums one group while it adds the previous group's sum to that group's members.
#include <type_traits>

#include "rows.h"

namespace {

template <class Row, class Weights, bool IS_REGULARISED>
void multiply(const Groups& groups, Weights weights, const Array& by_layer, const Array& table) {
  using T = typename Row::Real;
  constexpr int W = Row::WIDTH;
  constexpr bool IS_WEIGHTED = !std::is_same_v<Weights, Ones>;
  // Narrow rows are prefetched from further ahead: up to 8 KB of them, which fit in the L1 cache.
  constexpr Int AHEAD = std::clamp<Int>(4096 / Row::BYTES, LOOKAHEAD, 128);
  const int32_t* members = groups.members.as<int32_t>();
  T* const cells = table.as<T>();
  auto input = [cells](Int node) { return cells + 2 * W * node; };

  // The groups of a run from edge `start` to `stop`. The rows of `upcoming` are fetched meanwhile.
  // One loop sums a group and distributes the previous group's sum, so their cache misses overlap.
  auto add = [=, &by_layer](const Run run, Int start, const Int stop, const int32_t* upcoming) {
    Row finished;
    T diagonal_share = 1;
    auto step = [&](auto sums, auto hands_out) __attribute__((always_inline)) {
      Row total;
      double strength = IS_WEIGHTED ? 0 : run.size;
      for (Int edge = start; edge < start + run.size; edge++) {
        if constexpr (sums) {
          prefetch<2 * Row::BYTES>(input(upcoming[edge]));
          total += Row::load(input(members[edge])) * weights[edge];
          if constexpr (IS_REGULARISED && IS_WEIGHTED) strength += weights[edge];
        }
        if constexpr (hands_out) {
          T* member = input(members[edge - run.size]);
          const T weight = weights[edge - run.size];
          ((finished - Row::load(member) * (weight * diagonal_share)) * weight).add_to(member + W);
        }
      }
      if constexpr (IS_REGULARISED && sums) {
        const double factor = 1 / (strength + by_layer.as<double>()[run.layer]);
        diagonal_share = factor * by_layer.as<double>()[by_layer.width + run.layer];
        total = total * factor;
      }
      finished = total;
      start += run.size;
    };
    step(std::true_type{}, std::false_type{});
    while (start < stop) step(std::true_type{}, std::true_type{});
    step(std::false_type{}, std::true_type{});
  };

  // The last groups are run without prefetching, so that no edge needs a bounds check.
  const Int horizon = groups.members.length - AHEAD;
  Int start = 0;
  for (const Run run : Span<Run>(groups.runs)) {
    const Int stop = start + run.size * run.count;
    const Int middle =
        start + std::clamp<Int>((horizon - start) / run.size, 0, run.count) * run.size;
    if (run.size > 1 && start < middle) add(run, start, middle, members + AHEAD);
    if (run.size > 1 && middle < stop) add(run, middle, stop, members);
    start = stop;
  }
}

}  // namespace

// Adds to each member of a group the other members' rows. A row of `table` holds a node's input and
// then its output, so that an edge costs one cache miss where two arrays would cost two. The input
// is `block`, from column `first` on.
KERNEL void gram_product(const Groups& groups, const Array& by_layer, const Array& block, Int first,
                         const Array& table) {
  with_row(table, table.width / 2, [&](auto zeros) {
    using Row = decltype(zeros);
    using T = typename Row::Real;
    const Int count = std::min<Int>(Row::WIDTH, block.width - first);
    for (Int node = 0; node < table.length; node++) {
      T* entry = table.as<T>() + node * table.width;
      Row::load(block.as<T>() + node * block.width + first, count).store(entry);
      zeros.store(entry + Row::WIDTH);
    }
    with_weights(groups.weights, [&](auto weights) {
      if (by_layer) return multiply<Row, decltype(weights), true>(groups, weights, by_layer, table);
      multiply<Row, decltype(weights), false>(groups, weights, by_layer, table);
    });
  });
}

// Adds w ** power to each member's entry of `out`, over the groups of one or over all others.
KERNEL void degrees(const Groups& groups, Int power, Int alone, const Array& out) {
  const int32_t* members = groups.members.as<int32_t>();
  const Upcoming upcoming(groups.members);
  double* totals = out.as<double>();
  with_weights(groups.weights, [&](auto weights) {
    Int start = 0;
    for (const Run run : Span<Run>(groups.runs)) {
      const Int stop = start + run.size * run.count;
      for (Int edge = start; edge < stop && (run.size == 1) == alone; edge++) {
        prefetch<1>(totals + upcoming(edge));
        const double weight = weights[edge];
        totals[members[edge]] += power == 2 ? weight * weight : weight;
      }
      start = stop;
    }
  });
}

// Adds up the rows of the Gram matrix from `low` up to `high`, with a zero on the diagonal.
KERNEL void gram_rows(const Groups& groups, Int low, Int high, const Array& out) {
  const int32_t* members = groups.members.as<int32_t>();
  with_weights(groups.weights, [&](auto weights) {
    Int start = 0;
    for (const Run run : Span<Run>(groups.runs)) {
      for (Int group = 0; group < run.count; group++, start += run.size) {
        for (Int edge = start; edge < start + run.size; edge++) {
          if (members[edge] < low || members[edge] >= high) continue;
          double* row = out.as<double>() + members[edge] * out.width;
          const double weight = weights[edge];
          for (Int other = start; other < start + run.size; other++)
            row[members[other]] += weight * weights[other];
        }
      }
    }
  });
  for (Int node = low; node < high; node++) out.as<double>()[node * out.width + node] = 0;
}
