// The passes over the edges that a fit makes only once. `protocol.py` has the formulas.
#include <cmath>

#include "arrays.h"

// Writes each edge's weight after its layer's number of square roots, times its layer's factor.
KERNEL void rescale(const Groups& groups, const Array& factors, const Array& n_roots,
                    const Array& out) {
  with_weights(groups.weights, [&](auto weights) {
    Int edge = 0;
    for (const Run run : Span<Run>(groups.runs)) {
      const double factor = factors.as<double>()[run.layer];
      const Int depth = n_roots.as<Int>()[run.layer];
      for (const Int stop = edge + run.size * run.count; edge < stop; edge++) {
        double value = weights[edge];
        for (Int root = 0; root < depth; root++) value = std::sqrt(value);
        out.as<float>()[edge] = value * factor;
      }
    }
  });
}

// The hashes are those of the NumPy back end, so that different back ends may hash shards.
KERNEL Int imbalance(const Groups& groups) {
  const int32_t* owners = groups.owners.as<int32_t>();
  const int32_t* members = groups.members.as<int32_t>();
  uint64_t total = 0;
  with_weights(groups.weights, [&](auto weights) {
    Int edge = 0, group = 0;
    for (const Run run : Span<Run>(groups.runs)) {
      for (const Int last = group + run.count; group < last; group++) {
        for (const Int stop = edge + run.size; edge < stop; edge++) {
          const uint64_t owner = owners[group], member = members[edge];
          const uint64_t tie = std::min(owner, member) << 32 | std::max(owner, member);
          uint64_t hash = scramble(scramble(tie) + run.layer), bits;
          if (groups.weights) {
            const double weight = weights[edge];
            std::memcpy(&bits, &weight, sizeof bits);
            bits = (bits - 0x3FF0000000000000 + (1 << 23) + (1 << 22) / 3) >> 24;
            hash += scramble(hash ^ bits) - scramble(hash);
          }
          total += hash * uint64_t((owner < member) - (owner > member));
        }
      }
    }
  });
  return total;
}

// Returns how many positions there are. `out` has room for one for each node.
KERNEL Int marked(const Array& is_marked, const Array& nodes, const Array& out) {
  const uint8_t* marks = is_marked.as<uint8_t>();
  const int32_t* id = nodes.as<int32_t>();
  Int *const places = out.as<Int>(), count = 0;
  for (Int first = 0, last = nodes.length; first < last; first += 64) {
    uint64_t bits = 0;  // one for each node, so that no branch depends on a single mark
    if (first + 64 <= last) {
      _Pragma("GCC unroll 64") for (int i = 63; i >= 0; i--) bits = 2 * bits + marks[id[first + i]];
    } else {
      for (Int place = last - 1; place >= first; place--) bits = 2 * bits + marks[id[place]];
    }
    for (; bits; bits &= bits - 1) places[count++] = first + __builtin_ctzll(bits);
  }
  return count;
}

// Copies the members and weights of the groups at some rising `places`.
KERNEL void copy_groups(const Groups& groups, const Array& places, const Array& members,
                        const Array& weights) {
  auto copy = [&](const auto* from, auto* to) {
    Int first_group = 0, first_edge = 0;
    const Int *next = places.as<Int>(), *const end = next + places.length;
    for (const Run run : Span<Run>(groups.runs)) {
      for (; next < end && *next < first_group + run.count; next++) {
        const auto* source = from + first_edge + (*next - first_group) * run.size;
        for (Int i = 0; i < run.size; i++) *to++ = source[i];
      }
      first_group += run.count, first_edge += run.size * run.count;
    }
  };
  copy(groups.members.as<int32_t>(), members.as<int32_t>());
  if (!weights) return;
  with_float(weights, [&](auto real) {
    copy(groups.weights.as<decltype(real)>(), weights.as<decltype(real)>());
  });
}
