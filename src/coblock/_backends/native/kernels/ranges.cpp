// A pass in which each thread owns a range of the members. `ranges.py` describes its steps.
#include "rows.h"

// A band's edges, as pairs of a group and a member. Each part of the band has a row of `bounds`:
// where its edges to each range start, first for its groups of several members and then for its
// groups of one.
struct Routes {
  Array bounds, pairs, weights;
};

// Sorts one part's edges by range. It starts at the given group and edge of its band.
KERNEL void route(const Groups& groups, Int part, Int first_group, Int first_edge, Int range_bits,
                  const Routes& out) {
  const int32_t* members = groups.members.as<int32_t>();
  const Int n_ranges = out.bounds.width / 2, n_bytes = groups.weights.itemsize;
  Int* const bounds = out.bounds.as<Int>() + part * out.bounds.width;
  auto for_each_edge = [&](auto visit) {
    Int edge = 0, group = first_group;
    for (const Run run : Span<Run>(groups.runs)) {
      Int* const places = bounds + 1 + (run.size == 1) * n_ranges;
      for (const Int last = group + run.count; group < last; group++) {
        for (const Int stop = edge + run.size; edge < stop; edge++)
          visit(places[members[edge] >> range_bits], group, edge);
      }
    }
  };
  for_each_edge([](Int& count, Int, Int) { count++; });
  Int start = bounds[0] = first_edge;
  for (Int bin = 1; bin <= 2 * n_ranges; bin++) bounds[bin] = (start += bounds[bin]) - bounds[bin];
  for_each_edge([&](Int& next, Int group, Int edge) {
    const Int place = next++;
    out.pairs.as<int32_t>()[2 * place] = group;
    out.pairs.as<int32_t>()[2 * place + 1] = members[edge];
    if (n_bytes == 4) out.weights.as<float>()[place] = groups.weights.as<float>()[edge];
    if (n_bytes == 8) out.weights.as<double>()[place] = groups.weights.as<double>()[edge];
  });
}

// Gives each group of several members the total of their rows. With `offsets`, one for each layer,
// it is divided by the group's weight plus that.
KERNEL void group_totals(const Groups& groups, const Array& offsets, const Array& block,
                         const Array& out) {
  with_row(block, block.width, [&](auto zeros) {
    with_weights(groups.weights, [&](auto weights) {
      using Row = decltype(zeros);
      using T = typename Row::Real;
      const int32_t* members = groups.members.as<int32_t>();
      const Upcoming upcoming(groups.members);
      const T* const rows = block.as<T>();
      Int edge = 0, group = 0;
      for (const Run run : Span<Run>(groups.runs)) {
        const Int last = group + run.count;
        if (run.size == 1) edge += run.count, group = last;
        for (; group < last; group++) {
          Row total;
          double strength = 0;
          for (const Int stop = edge + run.size; edge < stop; edge++) {
            prefetch<Row::BYTES>(rows + upcoming(edge) * Row::WIDTH);
            total += Row::load(rows + Int(members[edge]) * Row::WIDTH) * weights[edge];
            strength += weights[edge];
          }
          if (offsets) total = total * (1 / (strength + offsets.as<double>()[run.layer]));
          total.store(out.as<T>() + group * Row::WIDTH);
        }
      }
    });
  });
}

// Adds w ** power times its group's row of `table` to each member in the ranges from `low` up to
// `high`. Bit 0 of `kinds` selects groups of several members, and bit 1 groups of one.
KERNEL void hand_out(const Routes& routes, const Array& table, Int kinds, Int power, Int low,
                     Int high, const Array& out) {
  with_row(table, table.width, [&](auto zeros) {
    with_weights(routes.weights, [&](auto weights) {
      using Row = decltype(zeros);
      using T = typename Row::Real;
      const int32_t* pairs = routes.pairs.as<int32_t>();
      const T* const rows = table.as<T>();
      T* const totals = out.as<T>();
      auto add = [&](const Int* bounds) {
        for (Int edge = bounds[0], stop = bounds[1]; edge < stop; edge++) {
          const Int ahead = std::min(edge + LOOKAHEAD, stop - 1);
          prefetch<Row::BYTES>(rows + Int(pairs[2 * ahead]) * Row::WIDTH);
          const Int group = pairs[2 * edge], member = pairs[2 * edge + 1];
          const T weight = power == 2 ? T(weights[edge]) * T(weights[edge]) : T(weights[edge]);
          (Row::load(rows + group * Row::WIDTH) * weight).add_to(totals + member * Row::WIDTH);
        }
      };
      const Int width = routes.bounds.width;
      for (Int range = low; range < high; range++)
        for (Int kind = 0; kind < 2; kind++)
          for (Int part = 0; part < routes.bounds.length && kinds >> kind & 1; part++)
            add(routes.bounds.as<Int>() + part * width + kind * (width / 2) + range);
    });
  });
}
