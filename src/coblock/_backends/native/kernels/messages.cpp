// The passes of the E step and the M step. `sums.py` has the formulas.
//
// Both take a few groups at a time. They first add up the rows of each group's members, and then
// use those totals. Blocks and tables are padded to whole strips, as `padded_width` gives them.
#include <cmath>
#include <type_traits>

#include "rows.h"

// A row for each node; or, with `codes`, for each code. Without `rows`, each node has a single 1.
struct Block {
  Array rows, codes;
};

// `totals` has a row for each of the groups that are taken together. If `candidates` has data, it
// has as many rows, each with room for a count and for all columns of its block.
struct Scratch {
  Array totals, candidates;
};

namespace {

constexpr Int STRIP = 48;       // the last of WIDTHS in `library.py`
constexpr Int MOST_GROUPS = 256;  // in a chunk
constexpr Int SHORT_SUM = 256;  // terms added in a block's precision before they pass to double
constexpr int STRETCH_HEAD = 512;  // bytes of a tile's next stretch that are fetched ahead

// Some consecutive groups of one run.
struct Chunk {
  Int first_group, first_edge, size, count;
};

// Calls `body` with a row of zeros and the first column of each strip of a padded width.
template <class T, class Body>
INLINE void for_strips(Int width, Body body) {
  for (Int first = 0; first < width; first += STRIP)
    with_width<T>(std::min(STRIP, width - first), [&](auto zeros) { body(zeros, first); });
}

// Where the totals of a chunk go. With `slots`, each is added to the row that its slot names, less
// `first_slot`. Without them, they fill the first rows.
template <class T>
struct Sink {
  T* rows;
  const int32_t* slots = nullptr;
  Int first_slot = 0;
};

template <class Row, bool IS_CODED, class Weights, class T>
void add_members(const Array& all_members, const Weights weights, const Chunk chunk, const T* rows,
                 const uint8_t* codes, const Int width, const Sink<T> sink) {
  const int32_t* members = all_members.as<int32_t>();
  // The last groups are run without prefetching, so that no edge needs a bounds check.
  const Int reach = chunk.first_edge + chunk.size * chunk.count + LOOKAHEAD;
  const int32_t* upcoming = members + (reach <= all_members.length) * LOOKAHEAD;
  auto term = [=](Int edge) __attribute__((always_inline)) {
    if constexpr (!IS_CODED && Row::WIDTH > 1) prefetch<Row::BYTES>(rows + upcoming[edge] * width);
    const Int row = IS_CODED ? codes[members[edge]] : members[edge];
    return Row::load(rows + row * width) * weights[edge];
  };
  auto add_groups = [=](auto size) __attribute__((always_inline)) {
    for (Int group = 0, edge = chunk.first_edge; group < chunk.count; group++) {
      const Int stop = edge + size;
      Row total = term(edge++);
      if constexpr (Row::PARTS == 1) {  // a single accumulator would wait for each addition
        for (; edge + 3 < stop; edge += 4)
          total += (term(edge) + term(edge + 1)) + (term(edge + 2) + term(edge + 3));
      }
      for (; edge < stop; edge++) total += term(edge);
      if (sink.slots) total.add_to(sink.rows + (sink.slots[group] - sink.first_slot) * width);
      else total.store(sink.rows + group * width);
    }
  };
  if constexpr (Row::PARTS <= 2 && sizeof(T) == 4) {  // in sparse layers, loops would dominate
    if (chunk.size == 1) return add_groups(std::integral_constant<Int, 1>{});
    if (chunk.size == 2) return add_groups(std::integral_constant<Int, 2>{});
    if (chunk.size == 3) return add_groups(std::integral_constant<Int, 3>{});
  }
  add_groups(chunk.size);
}

// Takes the total of each group's members. `rows` stands in for those of the block.
template <class T>
void add_members(const Groups& groups, const Chunk chunk, const Block& block, const T* rows,
                 const Sink<T> sink) {
  const Int width = block.rows.width;
  const uint8_t* codes = block.codes.as<uint8_t>();
  with_weights(groups.weights, [&](auto weights) {
    if (!block.rows) {
      for (Int group = 0, edge = chunk.first_edge; group < chunk.count; group++) {
        double total = 0;
        for (Int i = 0; i < chunk.size; i++) total += weights[edge++];
        sink.rows[group] = total;
      }
      return;
    }
    for_strips<T>(width, [&](auto zeros, Int first) {
      using Row = decltype(zeros);
      const Sink<T> strip = {sink.rows + first, sink.slots, sink.first_slot};
      (codes ? add_members<Row, true, decltype(weights), T>
             : add_members<Row, false, decltype(weights), T>)(groups.members, weights, chunk,
                                                              rows + first, codes, width, strip);
    });
  });
}

// Lists the columns of a very wide row that are not negligible. A group then costs K for each
// community that it may be in, and not K². Probabilities at their floor are left out.
template <class T>
void list_candidates(const T* row, Int height, int32_t* list) {
  T largest = 0;
  for (Int a = 0; a < height; a++) largest = std::max(largest, std::abs(row[a]));
  const T least = largest * T(0x1p-40);
  int32_t count = 0;
  for (Int a = 0; a < height; a++) list[1 + count] = a, count += std::abs(row[a]) > least;
  list[0] = count;
}

template <class Visit>
INLINE void for_candidates(const Array& lists, Int group, Int height, Visit visit) {
  if (!lists) {
    for (Int a = 0; a < height; a++) visit(a);
    return;
  }
  const int32_t* list = lists.as<int32_t>() + group * lists.width;
  for (Int i = 1; i <= list[0]; i++) visit(list[i]);
}

// Calls `body` with a constant of 4 or 8 if a table of that many rows fits in registers, and
// returns whether it did.
template <class Row, class Body>
INLINE bool with_short_height(Int height, Body body) {
  if constexpr (Row::PARTS <= 2) {
    if (height == 4) return body(std::integral_constant<int, 4>{}), true;
    if (height == 8) return body(std::integral_constant<int, 8>{}), true;
  }
  return false;
}

// Adds the product of each group's total and `table` to its owner's row of a tile.
template <class T>
void add_to_owners(const int32_t* owners, Int count, const Scratch& scratch, const T* table,
                   Int height, Int first_owner, const Array& tile) {
  const T* totals = scratch.totals.as<T>();
  const Int stride = scratch.totals.width, width = tile.width;
  const Array lists = scratch.candidates;
  for (Int group = 0; lists && group < count; group++)
    list_candidates(totals + group * stride, height, lists.as<int32_t>() + group * lists.width);
  for_strips<T>(width, [&](auto zeros, Int first) {
    using Row = decltype(zeros);
    T* const out = tile.as<T>() + first;
    auto in_registers = [=](auto padded_height) {
      constexpr Int H = decltype(padded_height)::value;
      Row rows[H];
      UNROLLED for (int a = 0; a < H; a++)
        if (a < height) rows[a] = Row::load(table + a * width + first);
      for (Int group = 0; group < count; group++) {
        const T* total = totals + group * H;
        Row even = rows[0] * total[0], odd = rows[1] * total[1];
        UNROLLED for (int a = 2; a < H; a += 2)
          even += rows[a] * total[a], odd += rows[a + 1] * total[a + 1];
        (even + odd).add_to(out + (owners[group] - first_owner) * width);
      }
    };
    if (with_short_height<Row>(stride, in_registers)) return;
    for (Int group = 0; group < count; group++) {
      const T* total = totals + group * stride;
      Row message;
      for_candidates(lists, group, height, [&](Int a) __attribute__((always_inline)) {
        message += Row::load(table + a * width + first) * total[a];
      });
      message.add_to(out + (owners[group] - first_owner) * width);
    }
  });
}

// The same for groups whose totals are all one constant.
template <class T>
void add_to_each(const int32_t* owners, Int count, const T* table, T total, Int first_owner,
                 const Array& tile) {
  const Int width = tile.width;
  for_strips<T>(width, [&](auto zeros, Int first) {
    const auto message = decltype(zeros)::load(table + first) * total;
    T* const out = tile.as<T>() + first;
    for (Int group = 0; group < count; group++)
      message.add_to(out + (owners[group] - first_owner) * width);
  });
}

template <class T>
void score_owners(const Groups& groups, const Block& block, const Array& tables, Int height,
                  Int low, Int high, Int* cursors, const Scratch& scratch, const Array& tile,
                  const Array& out) {
  const int32_t *owners = groups.owners.as<int32_t>(), *members = groups.members.as<int32_t>();
  const Int table_size = height * tile.width;
  Int group = 0, *cursor = cursors;
  for (const Run run : Span<Run>(groups.runs)) {
    *cursor++ = std::lower_bound(owners + group, owners + group + run.count, low) - owners;
    group += run.count;
  }
  for (Int first_owner = low; first_owner < high; first_owner += tile.length) {
    const Int last_owner = std::min(first_owner + tile.length, high);
    std::fill_n(tile.as<T>(), (last_owner - first_owner) * tile.width, 0);
    Int run_group = 0, run_edge = 0;
    cursor = cursors;
    for (const Run& run : Span<Run>(groups.runs)) {
      const T* table = tables ? tables.as<T>() + run.layer * table_size : nullptr;
      const Int run_end = run_group + run.count, next_edge = run_edge + run.size * run.count;
      if (&run + 1 < Span<Run>(groups.runs).end()) {  // the prefetcher cannot foresee this jump
        prefetch<STRETCH_HEAD>(owners + cursor[1]);
        prefetch<STRETCH_HEAD>(members + next_edge + (cursor[1] - run_end) * (&run)[1].size);
      }
      while (*cursor < run_end && owners[*cursor] < last_owner) {
        const int32_t* next = owners + *cursor;
        Int count = std::min(scratch.totals.length, run_end - *cursor);
        if (next[count - 1] >= last_owner)
          count = std::lower_bound(next, next + count, last_owner) - next;
        prefetch<4 * MOST_GROUPS>(next + count);
        const Chunk chunk = {*cursor, run_edge + (*cursor - run_group) * run.size, run.size, count};
        if (!block.rows && !groups.weights) {
          add_to_each(next, count, table, T(run.size), first_owner, tile);
        } else if (block.codes || !table) {  // a code's row of the table is its whole message
          const T* rows = table ? table : block.rows.as<T>();
          add_members(groups, chunk, block, rows, Sink<T>{tile.as<T>(), next, first_owner});
        } else {
          add_members(groups, chunk, block, block.rows.as<T>(), Sink<T>{scratch.totals.as<T>()});
          add_to_owners(next, count, scratch, table, height, first_owner, tile);
        }
        *cursor += count;
      }
      run_group = run_end, run_edge = next_edge, cursor++;
    }
    // A padded row overruns into the next one, which is written afterwards.
    const Int n_rows = last_owner - first_owner;
    T* const rows = out.as<T>() + first_owner * out.width;
    for (Int row = 0; row < n_rows; row++) {
      const T* from = tile.as<T>() + row * tile.width;
      if (tile.width == 8 && row + 8 < n_rows) Row<T, 8>::load(from).store(rows + row * out.width);
      else std::copy_n(from, out.width, rows + row * out.width);
    }
  }
}

// Adds the outer product of each group's owner's row and its total to `recent`.
template <class T>
void add_to_table(const int32_t* owners, Int count, const Block& block, const Scratch& scratch,
                  const Array& recent) {
  const T *totals = scratch.totals.as<T>(), *rows = block.rows.as<T>();
  const Int width = recent.width, height = recent.length, stride = block.rows.width;
  const Array lists = scratch.candidates;
  for (Int group = 0; lists && group < count; group++)
    list_candidates(rows + owners[group] * stride, height, lists.as<int32_t>() + group * lists.width);
  for_strips<T>(width, [&](auto zeros, Int first) {
    using Row = decltype(zeros);
    T* const out = recent.as<T>() + first;
    auto in_registers = [=](auto padded_height) {
      constexpr Int H = decltype(padded_height)::value;
      Row sums[H];
      for (Int group = 0; group < count; group++) {
        const Row total = Row::load(totals + group * width + first);
        const T* owner_row = rows + owners[group] * H;
        UNROLLED for (int a = 0; a < H; a++) sums[a] += total * owner_row[a];
      }
      UNROLLED for (int a = 0; a < H; a++)
        if (a < height) sums[a].add_to(out + a * width);
    };
    if (with_short_height<Row>(stride, in_registers)) return;
    for (Int group = 0; group < count; group++) {
      const Row total = Row::load(totals + group * width + first);
      const T* owner_row = rows + owners[group] * stride;
      for_candidates(lists, group, height, [&](Int a) __attribute__((always_inline)) {
        (total * owner_row[a]).add_to(out + a * width);
      });
    }
  });
}

template <class T>
void weigh(const Groups& groups, const Block& owner_block, const Block& member_block,
           const Scratch& scratch, const Array& recent, const Array& out) {
  const Int n_cells = recent.length * recent.width, first_layer = groups.runs.as<Run>()->layer;
  // With codes, a group adds to just one of the rows.
  const Int most_recent = owner_block.codes ? 16 * SHORT_SUM : SHORT_SUM;
  const Int owner_bytes = owner_block.rows.width * sizeof(T);
  Int layer = first_layer, n_recent = 0;
  auto pass_on = [&] {
    double* totals = out.as<double>() + (layer - first_layer) * n_cells;
    for (Int cell = 0; cell < n_cells; cell++) totals[cell] += recent.as<T>()[cell];
    std::fill_n(recent.as<T>(), n_cells, 0);
    n_recent = 0;
  };

  Int edge = 0, group = 0;
  for (const Run run : Span<Run>(groups.runs)) {
    if (run.layer != layer) pass_on();
    layer = run.layer;
    for (const Int last = group + run.count; group < last;) {
      const Chunk chunk = {group, edge, run.size, std::min(scratch.totals.length, last - group)};
      const int32_t* owners = groups.owners.as<int32_t>() + group;
      const T* rows = member_block.rows.as<T>();
      if (owner_block.codes) {
        int32_t slots[MOST_GROUPS];
        for (Int i = 0; i < chunk.count; i++) slots[i] = owner_block.codes.as<uint8_t>()[owners[i]];
        add_members(groups, chunk, member_block, rows, Sink<T>{recent.as<T>(), slots});
      } else {
        for (Int i = 0; i < chunk.count; i++)
          prefetch<1>(owner_block.rows.as<char>() + owners[i] * owner_bytes);
        add_members(groups, chunk, member_block, rows, Sink<T>{scratch.totals.as<T>()});
        add_to_table<T>(owners, chunk.count, owner_block, scratch, recent);
      }
      group += chunk.count, edge += chunk.count * run.size;
      if ((n_recent += chunk.count) >= most_recent) pass_on();
    }
  }
  pass_on();
}

}  // namespace

// Fills the rows of `out` from `low` up to `high`, a tile of owners at a time, so threads with
// separate ranges cannot collide. Owners rise within a run, so a tile is a stretch of each run, and
// `cursors` has room for a number for each. `tables` has `height` rows a layer, as wide as `tile`.
// Without it, the totals are left as they are. With codes, the block's `rows` give only that width.
KERNEL void owner_scores(const Groups& groups, const Block& member_block, const Array& tables,
                         Int height, Int low, Int high, const Array& cursors,
                         const Scratch& scratch, const Array& tile, const Array& out) {
  with_float(out, [&](auto real) {
    score_owners<decltype(real)>(groups, member_block, tables, height, low, high, cursors.as<Int>(),
                                 scratch, tile, out);
  });
}

// `out` starts at the layer of the first group, which must exist. It has a row for each column of
// the owners' block, or for each of their codes. `recent` is zeros, in the shape of one such table.
KERNEL void mass(const Groups& groups, const Block& owner_block, const Block& member_block,
                 const Scratch& scratch, const Array& recent, const Array& out) {
  with_float(recent, [&](auto real) {
    weigh<decltype(real)>(groups, owner_block, member_block, scratch, recent, out);
  });
}
