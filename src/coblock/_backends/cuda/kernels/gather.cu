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

// What becomes of a group's total t, where its weights add up to s:
// out[targets[group]] = t * numerators[layer] / (s + offsets[layer]). Null tables are left out.
template <typename T> struct Result {
  const int* targets;
  const T *numerators, *offsets;
  bool adds;
  Vector<T>* out;

  __device__ void store(const Run& run, i64 group, int n_vectors, int vector, Vector<T> total,
                        T strength) const {
    T scale = numerators ? numerators[run.layer] : T(1);
    if (offsets) scale /= strength + offsets[run.layer];
    Vector<T>* target = row(out, n_vectors, targets, group) + vector;
    Vector<T> result = {};
    if (adds) result = *target;
    result.add(total, scale);
    *target = result;
  }
};

__device__ inline unsigned count_pieces(const Run& run) {
  return ((unsigned)run.size + PIECE - 1) / PIECE;
}

// t = sum of weight^power * in[member] over a group whose size is within the limits, and else 0.
// With a null `in`, t is 1. A hub's pieces go to `pieces` and `strengths`, for `add_pieces`.
template <typename T, typename W>
KERNEL gather(i64 first, i64 stop, In<i64> runs, int n_runs, In<int> members, In<W> weights,
              int power, int least_size, int most_size, In<T> in, int n_vectors, In<int> targets,
              In<T> numerators, In<T> offsets, int adds, Out<T> out, Out<T> pieces,
              Out<T> strengths) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 task = thread / n_vectors;
  const int vector = (int)(thread % n_vectors);
  const Run run = run_at<&Run::first_task>(runs, n_runs, task);
  const unsigned n_pieces = count_pieces(run), within = (unsigned)(task - run.first_task);
  const i64 group = within / n_pieces, skipped = within % n_pieces * PIECE;
  const i64 start = run.first_edge + group * run.size + skipped;
  const bool counts = least_size <= run.size && run.size <= most_size;
  const int length = counts ? (int)least<i64>(PIECE, run.size - skipped) : 0;

  members += start;
  const char* column = (const char*)((const Vector<T>*)in + vector);
  const unsigned row_bytes = sizeof(Vector<T>) * n_vectors;
  // An address takes one instruction, if it is a product of two unsigned 32-bit numbers.
  auto fetch = [=](unsigned member) {
    return *(const Vector<T>*)(column + (u64)member * row_bytes);
  };
  Vector<T> total = {};
  T strength = weights ? T(0) : T(length);
  if (!in) {
    for (int edge = 0; edge < length && weights && offsets; ++edge)
      strength += weights[start + edge];
    for (T& value : total.values) value = counts && !skipped;
  } else if (weights) {
    weights += start;
#pragma unroll 4
    for (int edge = 0; edge < length; ++edge) {
      const T weight = weights[edge];
      total.add(fetch(members[edge]), power == 2 ? weight * weight : weight);
      strength += weight;
    }
  } else {
#pragma unroll 4
    for (int edge = 0; edge < length; ++edge) total.add(fetch(members[edge]), 1);
  }

  if (n_pieces == 1) {
    const Result<T> result = {targets, numerators, offsets, adds != 0, (Vector<T>*)out};
    return result.store(run, run.first_group + group, n_vectors, vector, total, strength);
  }
  const i64 piece = run.first_piece + within;
  ((Vector<T>*)pieces)[piece * n_vectors + vector] = total;
  if (vector == 0) strengths[piece] = strength;
}

// The threads of a hub's first piece add up all of its pieces.
template <typename T>
KERNEL add_pieces(i64 first, i64 stop, In<i64> runs, int n_runs, In<T> pieces, In<T> strengths,
                  int n_vectors, In<int> targets, In<T> numerators, In<T> offsets, int adds,
                  Out<T> out) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 start = thread / n_vectors;
  const int vector = (int)(thread % n_vectors);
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
  const Result<T> result = {targets, numerators, offsets, adds != 0, (Vector<T>*)out};
  result.store(run, run.first_group + within / n_pieces, n_vectors, vector, total, strength);
}

// Adds pairs of members to the n x n Gram matrix. `node_runs`, `nodes` and `groups` list each
// node's groups. A warp takes a node's row, and its lanes share out the members of one group after
// another, which are all different.
template <typename W>
KERNEL add_pairs(i64 first, i64 stop, In<i64> node_runs, int n_node_runs, In<int> nodes,
                 In<int> groups, In<W> node_weights, In<i64> runs, int n_runs, In<int> members,
                 In<W> weights, double* gram, int n) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 node = thread / WARP;
  const Run own = run_at<&Run::first_group>(node_runs, n_node_runs, node);
  const i64 begin = own.first_edge + (node - own.first_group) * own.size;
  double* cells = row(gram, n, nodes, node);
  for (i64 place = begin; place < begin + own.size; ++place) {
    const Run run = run_at<&Run::first_group>(runs, n_runs, groups[place]);
    const i64 start = run.first_edge + (groups[place] - run.first_group) * run.size;
    for (i64 edge = start + thread % WARP; edge < start + run.size; edge += WARP)
      cells[members[edge]] += weights ? (double)node_weights[place] * weights[edge] : 1.0;
    __syncwarp();
  }
}
