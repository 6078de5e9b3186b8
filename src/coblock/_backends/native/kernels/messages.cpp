// Sums that pass between the owners of groups and their members. `protocol.py` has the formulas.
#include "rows.h"

// The columns of each owner's row that are worth reading, as in a CSR matrix. Without data, all are.
struct Candidates {
  Array bounds, columns;

  template <class Visit>
  INLINE void for_each(Int owner, Int n_columns, Visit visit) const {
    if (!bounds) {
      for (Int a = 0; a < n_columns; a++) visit(a);
      return;
    }
    const Int* own = bounds.as<Int>() + owner;
    for (Int i = own[0]; i < own[1]; i++) visit(columns.as<Int>()[i]);
  }
};

namespace {

constexpr Int SHORT_SUM = 256;  // terms added in a block's precision before they pass to double

template <class Row, class Weights>
void spread(const Groups& groups, Weights weights, const Array& owner_block,
            const Candidates candidates, const Array& tables, const Array& out) {
  using T = typename Row::Real;
  constexpr int W = Row::WIDTH;
  const int32_t* owners = groups.owners.as<int32_t>();
  const int32_t* members = groups.members.as<int32_t>();
  const Upcoming next_owner(groups.owners), next_member(groups.members);
  const Int height = owner_block.width;
  const T* const owned = owner_block.as<T>();
  T* const totals = out.as<T>();

  Int edge = 0, group = 0;
  for (const Run run : Span<Run>(groups.runs)) {
    const T* table = tables.as<T>() + run.layer * height * W;
    for (const Int last = group + run.count; group < last; group++) {
      prefetch<1>(owned + next_owner(group) * height);
      const T* own = owned + owners[group] * height;
      Row message;
      candidates.for_each(owners[group], height, [&](Int a) __attribute__((always_inline)) {
        message += Row::load(table + a * W) * own[a];
      });
      for (const Int stop = edge + run.size; edge < stop; edge++) {
        prefetch<Row::BYTES>(totals + next_member(edge) * W);
        (message * weights[edge]).add_to(totals + Int(members[edge]) * W);
      }
    }
  }
}

template <class Row, class Weights>
void collect(const Groups& groups, Weights weights, const Array& owner_block,
             const Candidates candidates, const Array& member_block, const Array& scratch,
             const Array& out) {
  using T = typename Row::Real;
  constexpr int W = Row::WIDTH;
  const int32_t* owners = groups.owners.as<int32_t>();
  const int32_t* members = groups.members.as<int32_t>();
  const Upcoming next_owner(groups.owners), next_member(groups.members);
  const Int height = owner_block.width;
  const T* const owned = owner_block.as<T>();
  const T* const rows = member_block.as<T>();
  T* const recent = scratch.as<T>();

  const Int first_layer = groups.runs.as<Run>()->layer;
  Int layer = first_layer, n_recent = 0;
  auto pass_on = [&] {
    double* totals = out.as<double>() + (layer - first_layer) * height * W;
    for (Int cell = 0; cell < height * W; cell++) totals[cell] += recent[cell];
    std::fill_n(recent, height * W, 0);
    n_recent = 0;
  };

  Int edge = 0, group = 0;
  for (const Run run : Span<Run>(groups.runs)) {
    if (run.layer != layer) pass_on();
    layer = run.layer;
    for (const Int last = group + run.count; group < last; group++) {
      prefetch<1>(owned + next_owner(group) * height);
      Row total;
      for (const Int stop = edge + run.size; edge < stop; edge++) {
        prefetch<Row::BYTES>(rows + next_member(edge) * W);
        total += Row::load(rows + Int(members[edge]) * W) * weights[edge];
      }
      const T* own = owned + owners[group] * height;
      candidates.for_each(owners[group], height, [&](Int a) __attribute__((always_inline)) {
        (total * own[a]).add_to(recent + a * W);
      });
      if (++n_recent == SHORT_SUM) pass_on();
    }
  }
  pass_on();
}

}  // namespace

// `tables` and `out` are one row wide.
KERNEL void scores(const Groups& groups, const Array& owner_block, const Candidates& candidates,
                   const Array& tables, const Array& out) {
  std::memset(out.as<char>(), 0, out.length * out.width * out.itemsize);
  with_row(out, out.width, [&](auto zeros) {
    with_weights(groups.weights, [&](auto weights) {
      spread<decltype(zeros)>(groups, weights, owner_block, candidates, tables, out);
    });
  });
}

// `member_block` and `out` are one row wide, and `out` starts at the layer of the first group, which
// must exist. `scratch` is zeros, as many as a layer of `out` has.
KERNEL void mass(const Groups& groups, const Array& owner_block, const Candidates& candidates,
                 const Array& member_block, const Array& scratch, const Array& out) {
  with_row(member_block, member_block.width, [&](auto zeros) {
    with_weights(groups.weights, [&](auto weights) {
      collect<decltype(zeros)>(groups, weights, owner_block, candidates, member_block, scratch,
                               out);
    });
  });
}
