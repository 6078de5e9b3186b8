// Building the groups of one layer by counting.
#include <utility>

#include "rows.h"

struct Csr {
  Array indptr, indices, values;
};

// Whether all of one or more values have the same bits.
KERNEL Int is_constant(const Array& values) {
  const char* bytes = values.as<char>();
  return !std::memcmp(bytes, bytes + values.itemsize, (values.length - 1) * values.itemsize);
}

// Fills in the sizes of a CSR matrix's rows, and returns the largest, or -1 if `indptr` falls.
KERNEL Int measure_rows(const Array& indptr, const Array& sizes) {
  uint64_t largest = 0;
  bool falls = false;
  with_index(indptr, [&](auto start) {
    const auto* starts = indptr.as<decltype(start)>();
    for (Int row = 0; row < sizes.length; row++) {
      const uint64_t size = uint64_t(starts[row + 1]) - uint64_t(starts[row]);
      falls |= starts[row + 1] < starts[row];
      largest = std::max(largest, size);
      sizes.as<int32_t>()[row] = size;
    }
  });
  return falls ? -1 : largest;
}

// Sorts a layer's nodes by their `sizes` into the owners and runs of `out`, and returns the number
// of runs. `counts` is zeros: a row of COPIES for each size from 0 to the largest.
// Most nodes have the same few sizes, so several stretches are interleaved, with separate cursors.
KERNEL Int arrange(const Array& sizes, Int layer, const Array& counts, const Groups& out) {
  const int32_t* size_of = sizes.as<int32_t>();
  uint32_t* cursors = counts.as<uint32_t>();
  int32_t* owners = out.owners.as<int32_t>();
  const Int stretch = sizes.length / COPIES;
  auto cursor = [=](Int node, Int copy) { return cursors + size_of[node] * COPIES + copy; };

  for (Int node = 0; node < stretch; node++) {
    UNROLLED for (Int copy = 0; copy < COPIES; copy++) *cursor(node + copy * stretch, copy) += 1;
  }
  for (Int node = stretch * COPIES; node < sizes.length; node++) *cursor(node, COPIES - 1) += 1;

  Int n_groups = 0, n_runs = 0;
  for (Int size = 1; size < counts.length; size++) {
    const Int first = n_groups;
    for (Int copy = 0; copy < COPIES; copy++)
      n_groups += std::exchange(cursors[size * COPIES + copy], n_groups);
    if (n_groups > first) out.runs.as<Run>()[n_runs++] = {layer, size, n_groups - first};
  }
  // Nodes without edges all go to one spare place, which saves an unpredictable branch.
  std::fill_n(cursors, COPIES, n_groups);

  auto take_place = [=](Int node, Int copy) {
    const bool has_edges = size_of[node] > 0;
    uint32_t* next = cursor(node, copy);
    return std::exchange(*next, *next + has_edges);
  };
  for (Int node = 0; node < stretch; node++) {
    uint32_t places[COPIES];
    UNROLLED for (Int copy = 0; copy < COPIES; copy++) {
      places[copy] = take_place(node + copy * stretch, copy);
    }
    UNROLLED for (Int copy = 0; copy < COPIES; copy++) owners[places[copy]] = node + copy * stretch;
  }
  for (Int node = stretch * COPIES; node < sizes.length; node++)
    owners[take_place(node, COPIES - 1)] = node;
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
        prefetch<1>(starts + upcoming(group));
        const auto* row = indices + starts[upcoming(group, LOOKAHEAD / 2)];
        prefetch<1>(row);
        prefetch<1>(row + run.size - 1);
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

// As `KeyCoding.pack` in `keys.py`.
KERNEL void pack_keys(const Array& layers, const Array& owners, const Array& members,
                      Int first_layer, Int owner_bits, Int member_bits, const Array& out) {
  const int32_t *layer = layers.as<int32_t>(), *owner = owners.as<int32_t>();
  const int32_t* member = members.as<int32_t>();
  Int* const keys = out.as<Int>();
  for (Int edge = 0, last = out.length; edge < last; edge++)
    keys[edge] = ((layer[edge] - first_layer) << owner_bits | owner[edge]) << member_bits | member[edge];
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

// An edge's place is taken some edges before it is written, and fetched meanwhile.
KERNEL void move_edges(const Groups& groups, const Array& places, const Groups& turned) {
  constexpr Int DELAY = 32;
  const int32_t* owners = groups.owners.as<int32_t>();
  const int32_t* members = groups.members.as<int32_t>();
  const Int n_edges = groups.members.length;
  const Upcoming upcoming(groups.members);
  uint32_t* cursors = places.as<uint32_t>();
  int32_t* new_members = turned.members.as<int32_t>();
  uint32_t taken[DELAY];
  for (Int edge = 0; edge < std::min(DELAY, n_edges); edge++)
    taken[edge] = cursors[members[edge]]++;
  with_float(groups.weights, [&](auto real) {
    const auto* weights = groups.weights.as<decltype(real)>();
    auto* new_weights = turned.weights.as<decltype(real)>();
    Int edge = 0, group = 0;
    for (const Run run : Span<Run>(groups.runs)) {
      for (const Int last = group + run.count; group < last; group++) {
        const int32_t owner = owners[group];
        for (const Int stop = edge + run.size; edge < stop; edge++) {
          uint32_t& place = taken[edge & (DELAY - 1)];
          new_members[place] = owner;
          if (weights) new_weights[place] = weights[edge];
          if (edge + DELAY >= n_edges) continue;
          prefetch<1>(cursors + upcoming(edge, 2 * DELAY));
          place = cursors[members[edge + DELAY]]++;
          prefetch<1>(new_members + place);
        }
      }
    }
  });
}
