// Building the groups of one layer by counting.
#include "rows.h"

struct Csr {
  Array indptr, indices, values;
};

// Sorts a layer's nodes by their `sizes` into the owners and runs of `out`, and returns the number
// of runs. `counts` is zeros, one for each size from 0 to the largest.
KERNEL Int arrange(const Array& sizes, Int layer, const Array& counts, const Groups& out) {
  Int* cursors = counts.as<Int>();
  for (const int32_t size : Span<int32_t>(sizes)) cursors[size]++;
  Int n_groups = 0, n_runs = 0;
  for (Int size = 1; size < counts.length; size++) {
    const Int count = cursors[size];
    if (count) out.runs.as<Run>()[n_runs++] = {layer, size, count};
    cursors[size] = n_groups;
    n_groups += count;
  }
  // Nodes without edges all go to one spare place, which saves an unpredictable branch.
  cursors[0] = n_groups;
  int32_t* owners = out.owners.as<int32_t>();
  int32_t node = 0;
  for (const int32_t size : Span<int32_t>(sizes)) {
    const Int place = cursors[size];
    cursors[size] = place + (size > 0);
    owners[place] = node++;
  }
  return n_runs;
}

// Fills the members and weights of groups from the rows of a CSR matrix. Returns whether each row's
// indices rise strictly, and lie below `n_members`.
KERNEL Int copy_rows(const Csr& matrix, Int n_members, const Groups& groups) {
  const Upcoming upcoming(groups.owners);
  int32_t* members = groups.members.as<int32_t>();
  Int n_faults = 0;
  auto copy = [&](const auto* starts, const auto* indices, const auto* values, auto* weights) {
    Int edge = 0, group = 0;
    for (const Run run : Span<Run>(groups.runs)) {
      for (const Int last = group + run.count; group < last; group++) {
        prefetch<1>(indices + starts[upcoming(group, 8)]);
        Int from = starts[upcoming(group, 0)], previous = -1;
        if (values) std::copy_n(values + from, run.size, weights + edge);
        for (const Int stop = edge + run.size; edge < stop; edge++, from++) {
          n_faults += indices[from] <= previous;
          members[edge] = previous = indices[from];
        }
        n_faults += previous >= n_members;
      }
    }
  };
  with_index(matrix.indptr, [&](auto start) {
    with_index(matrix.indices, [&](auto index) {
      with_float(matrix.values, [&](auto real) {
        copy(matrix.indptr.as<decltype(start)>(), matrix.indices.as<decltype(index)>(),
             matrix.values.as<decltype(real)>(), groups.weights.as<decltype(real)>());
      });
    });
  });
  return n_faults == 0;
}

// Turns the rising keys of a layer into a CSR matrix. `indptr` starts as zeros.
KERNEL void split_keys(const Array& keys, Int owner_bits, Int member_bits, const Csr& out) {
  const Int owner_mask = (Int(1) << owner_bits) - 1, member_mask = (Int(1) << member_bits) - 1;
  Int* ends = out.indptr.as<Int>() + 1;
  for (Int edge = 0; edge < keys.length; edge++) {
    const Int key = keys.as<Int>()[edge];
    ends[key >> member_bits & owner_mask] = edge + 1;
    out.indices.as<int32_t>()[edge] = key & member_mask;
  }
  for (Int owner = 0; owner < out.indptr.length - 1; owner++)
    ends[owner] = std::max(ends[owner], ends[owner - 1]);
}

// Transposing takes three steps. The first and the last work on any stretch of a layer's groups.
// The layer has fewer than 2^32 edges: narrow counts stay in cache for longer.

KERNEL void count_members(const Groups& groups, const Array& counts) {
  for (const int32_t member : Span<int32_t>(groups.members)) counts.as<uint32_t>()[member]++;
}

// Turns each stretch's row of counts into the places where it is to write in `turned`.
KERNEL void place_members(const Groups& turned, const Array& counts) {
  uint32_t place = 0;
  for (const int32_t owner : Span<int32_t>(turned.owners)) {
    for (Int stretch = 0; stretch < counts.length; stretch++) {
      uint32_t& cell = counts.as<uint32_t>()[stretch * counts.width + owner];
      const uint32_t count = cell;
      cell = place;
      place += count;
    }
  }
}

KERNEL void move_edges(const Groups& groups, const Array& places, const Groups& turned) {
  const int32_t* owners = groups.owners.as<int32_t>();
  const int32_t* members = groups.members.as<int32_t>();
  const Upcoming upcoming(groups.members);
  uint32_t* cursors = places.as<uint32_t>();
  int32_t* new_members = turned.members.as<int32_t>();
  with_float(groups.weights, [&](auto real) {
    const auto* weights = groups.weights.as<decltype(real)>();
    auto* new_weights = turned.weights.as<decltype(real)>();
    Int edge = 0, group = 0;
    for (const Run run : Span<Run>(groups.runs)) {
      for (const Int last = group + run.count; group < last; group++) {
        const int32_t owner = owners[group];
        for (const Int stop = edge + run.size; edge < stop; edge++) {
          prefetch<1>(cursors + upcoming(edge, 32));
          prefetch<1>(new_members + cursors[upcoming(edge, 16)]);
          const uint32_t place = cursors[members[edge]]++;
          new_members[place] = owner;
          if (weights) new_weights[place] = weights[edge];
        }
      }
    }
  });
}
