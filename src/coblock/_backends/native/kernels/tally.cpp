// Adding up edges by the bins that their ends are in.
#include "arrays.h"

namespace {

template <class Cell, class Weights>
void add_up(const Groups& groups, Weights weights, const int32_t* owner_cells,
            const Cell* member_cells, Int layer_step, double* out) {
  const int32_t* owners = groups.owners.as<int32_t>();
  const int32_t* members = groups.members.as<int32_t>();
  Int edge = 0, group = 0;
  for (const Run run : Span<Run>(groups.runs)) {
    for (const Int last = group + run.count; group < last; group++) {
      double* cells = out + (run.layer * layer_step + owner_cells[owners[group]]) * COPIES;
      for (const Int stop = edge + run.size; edge < stop; edge++)
        cells[member_cells[members[edge]] * COPIES + (edge & (COPIES - 1))] += weights[edge];
    }
  }
}

}  // namespace

// `out` has COPIES columns. `member_cells` are bytes where they can be, to stay in cache.
KERNEL void tally(const Groups& groups, const Array& owner_cells, const Array& member_cells,
                  Int layer_step, const Array& out) {
  with_weights(groups.weights, [&](auto weights) {
    auto add = [&](const auto* cells) {
      add_up(groups, weights, owner_cells.as<int32_t>(), cells, layer_step, out.as<double>());
    };
    member_cells.itemsize == 1 ? add(member_cells.as<uint8_t>()) : add(member_cells.as<int32_t>());
  });
}
