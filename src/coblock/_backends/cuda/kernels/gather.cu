// The pass over the edges: each group adds up its members' rows of a block.
//
// A task is a group, or a piece of one that has more than PIECE edges. Groups are ordered by size,
// so the tasks of a warp are equally long. A task has a thread for every 16 bytes of a row.
// It looks its group up in the table of runs, so a streamed piece needs no preparing.

constexpr int PIECE = 256;

template <typename T> struct alignas(16) Vector {
  static constexpr int LENGTH = 16 / sizeof(T);
  T values[LENGTH];

  __device__ void add(const Vector other, T weight) {
#pragma unroll
    for (int i = 0; i < LENGTH; ++i) values[i] += weight * other.values[i];
  }
};

// A table has a row for each group, or for each slot: a (layer, node), numbered
// (layer - first_layer) * n_nodes + node.
struct Addressing {
  i64 first_layer, n_nodes;

  __device__ i64 first_row(const Run& run) const { return (run.layer - first_layer) * n_nodes; }
};

// How a group's total t is written, where s is the sum of its weights. Its row of `out` is
// t * numerators[layer] / (s + offsets[layer]), and null tables are left out. With `owners`, the
// rows of `out` are slots.
template <typename T> struct Result {
  const int* owners;
  Addressing slots;
  const T *numerators, *offsets;
  Vector<T>* out;

  __device__ void store(const Run& run, i64 group, int n_vectors, int vector, Vector<T> total,
                        T strength) const {
    T scale = numerators ? numerators[run.layer] : T(1);
    if (offsets) scale /= strength + offsets[run.layer];
    Vector<T> result = {};
    result.add(total, scale);
    out[(owners ? slots.first_row(run) + owners[group] : group) * n_vectors + vector] = result;
  }
};

__device__ inline unsigned count_pieces(const Run& run) {
  return ((unsigned)run.size + PIECE - 1) / PIECE;
}

// t = sum of weight^power * in[member] over a group whose size is within the limits, and else 0.
// The rows of `in` are slots, unless `in_nodes` is 0. A null `in` stands for ones, and then a power
// of 0 gives t = 1. A hub's pieces go to `pieces` and `strengths`, for `add_pieces`.
template <typename T, typename W>
KERNEL gather(i64 first, i64 stop, In<i64> runs, i64 n_runs, In<int> members, In<W> weights,
              i64 power, i64 least_size, i64 most_size, In<T> in, i64 in_nodes, i64 row_vectors,
              i64 first_layer, In<int> owners, i64 out_nodes, In<T> numerators, In<T> offsets,
              Out<T> out, Out<T> pieces, Out<T> strengths) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 task = thread / row_vectors;
  const int n_vectors = (int)row_vectors, vector = (int)(thread - task * n_vectors);
  const Run run = run_at<&Run::first_task>(runs, n_runs, task);
  const unsigned n_pieces = count_pieces(run), within = (unsigned)(task - run.first_task);
  const i64 group = within / n_pieces, skipped = within % n_pieces * PIECE;
  const i64 start = run.first_edge + group * run.size + skipped;
  const bool counts = least_size <= run.size && run.size <= most_size;
  const int length = counts ? (int)least<i64>(PIECE, run.size - skipped) : 0;

  members += start;
  const i64 first_row = Addressing{first_layer, in_nodes}.first_row(run);
  const char* column = (const char*)((const Vector<T>*)in + first_row * n_vectors + vector);
  const unsigned row_bytes = sizeof(Vector<T>) * n_vectors;
  // An address takes one instruction, if it is a product of two unsigned 32-bit numbers.
  auto fetch = [=](unsigned member) {
    return *(const Vector<T>*)(column + (u64)member * row_bytes);
  };
  Vector<T> total = {};
  T strength = weights ? T(0) : T(length);
  if (!in) {
    ROLLED for (int edge = 0; edge < length && weights; ++edge)
      strength += widened<T>(weights[start + edge]);
    for (T& value : total.values) value = power ? strength : counts && !skipped;
  } else if (weights) {
    weights += start;
    const bool squares = power == 2;
#pragma unroll 4
    for (int edge = 0; edge < length; ++edge) {
      const T weight = widened<T>(weights[edge]);
      total.add(fetch(members[edge]), squares ? weight * weight : weight);
      strength += weight;
    }
  } else {
#pragma unroll 4
    for (int edge = 0; edge < length; ++edge) total.add(fetch(members[edge]), 1);
  }

  if (n_pieces == 1) {
    const Addressing slots = {first_layer, out_nodes};
    const Result<T> result = {owners, slots, numerators, offsets, (Vector<T>*)out};
    return result.store(run, run.first_group + group, n_vectors, vector, total, strength);
  }
  const i64 piece = run.first_piece + within;
  ((Vector<T>*)pieces)[piece * n_vectors + vector] = total;
  if (vector == 0) strengths[piece] = strength;
}

// The threads of a hub's first piece add up all of its pieces.
template <typename T>
KERNEL add_pieces(i64 first, i64 stop, In<i64> runs, i64 n_runs, In<T> pieces, In<T> strengths,
                  i64 row_vectors, i64 first_layer, In<int> owners, i64 out_nodes, In<T> numerators,
                  In<T> offsets, Out<T> out) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 start = thread / row_vectors;
  const int n_vectors = (int)row_vectors, vector = (int)(thread - start * n_vectors);
  const Run run = run_at<&Run::first_piece>(runs, n_runs, start);
  const unsigned n_pieces = count_pieces(run), within = (unsigned)(start - run.first_piece);
  if (within % n_pieces) return;
  Vector<T> total = {};
  T strength = 0;
#pragma unroll 4
  for (i64 piece = start; piece < start + n_pieces; ++piece) {
    total.add(((const Vector<T>*)pieces)[piece * n_vectors + vector], 1);
    strength += strengths[piece];
  }
  const Result<T> result = {owners, {first_layer, out_nodes}, numerators, offsets, (Vector<T>*)out};
  result.store(run, run.first_group + within / n_pieces, n_vectors, vector, total, strength);
}

// Adds each group's row of `totals` to its owner's row of `out`, in the order of the layers. With
// `tables`, the row is first multiplied by tables[pools[layer]], which has `depth` rows.
//
// `entries` lists the groups by owner, as layer << 32 | group, and each owner's begin at one of the
// `starts`. Without entries, the groups come in that order, and are of `only_layer`. Without
// starts, each owner has one. Without `owners`, those are numbered. A thread takes one cell.
template <typename T>
KERNEL collect(i64 first, i64 stop, In<i64> starts, i64 n_starts, In<i64> entries, i64 n_groups,
               i64 only_layer, In<int> owners, In<T> totals, i64 totals_width, In<T> tables,
               In<int> pools, i64 depth, i64 width, Out<T> out) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 owner = thread / width, column = thread - owner * width;
  const i64 begin = starts ? starts[owner] : owner;
  const i64 end = !starts ? begin + 1 : owner + 1 < n_starts ? starts[owner + 1] : n_groups;
  const i64 first_group = entries ? (unsigned)entries[begin] : begin;
  T* target = out + (owners ? owners[first_group] : owner) * width + column;
  T total = *target;
  ROLLED for (i64 place = begin; place < end; ++place) {
    const i64 entry = entries ? entries[place] : only_layer << 32 | place;
    const T* values = totals + (unsigned)entry * totals_width;
    if (!tables) {
      total += values[column];
      continue;
    }
    const T* factor = row(tables, depth * width, pools, entry >> 32) + column;
#pragma unroll 4
    for (int down = 0; down < (int)depth; ++down, factor += width) total += values[down] * *factor;
  }
  *target = total;
}

// Adds pairs of members to the n x n Gram matrix. `node_runs`, `nodes` and `groups` list each
// node's groups. A warp takes a node's row, and its lanes share out the members of one group after
// another, which are all different.
template <typename W>
KERNEL add_pairs(i64 first, i64 stop, In<i64> node_runs, i64 n_node_runs, In<int> nodes,
                 In<int> groups, In<W> node_weights, In<i64> runs, i64 n_runs, In<int> members,
                 In<W> weights, double* gram, i64 n) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 node = thread / WARP;
  const Run node_run = run_at<&Run::first_group>(node_runs, n_node_runs, node);
  const i64 begin = node_run.first_edge + (node - node_run.first_group) * node_run.size;
  double* cells = row(gram, n, nodes, node);
  for (i64 place = begin; place < begin + node_run.size; ++place) {
    const Run run = run_at<&Run::first_group>(runs, n_runs, groups[place]);
    const i64 start = run.first_edge + (groups[place] - run.first_group) * run.size;
    for (i64 edge = start + thread % WARP; edge < start + run.size; edge += WARP)
      cells[members[edge]] +=
          weights ? widened<double>(node_weights[place]) * widened<double>(weights[edge]) : 1.0;
    __syncwarp();
  }
}
