// coblock's CUDA kernels. They include no header and never say `long`, whose width varies.
//
// Every thread owns the cells that it writes. So there are no atomics and no barriers, the order
// of each sum is fixed, and one seed gives one result.
//
// Long jobs are cut into several launches: each kernel's first two parameters say which of the
// job's threads this launch runs. Blocks are row-major.

typedef long long i64;
typedef unsigned long long u64;

__device__ inline i64 thread_number(i64 first) {
  return first + (i64)blockIdx.x * blockDim.x + threadIdx.x;
}

// out[targets[s], :] = sum of weights[p]^power * in[sources[p], :] over starts[s] <= p < stops[s].
// Null `targets` or `sources` are the identity, and null `weights` are ones. Segments longer than
// `longest` are left alone. A thread for each (segment, column), so a row is read in one piece.
template <typename T>
__global__ void sum_segments(i64 first, i64 stop, const i64* __restrict__ starts,
                             const i64* __restrict__ stops, const int* __restrict__ sources,
                             const int* __restrict__ targets, const T* __restrict__ weights,
                             int power, const T* __restrict__ in, T* __restrict__ out, int width,
                             int longest) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 segment = thread / width, column = thread % width;
  const i64 begin = starts[segment], end = stops[segment];
  if (end - begin > longest) return;
  T total = 0;
  for (i64 p = begin; p < end; ++p) {
    const i64 row = sources ? sources[p] : p;
    const T weight = weights ? weights[p] : T(1);
    total += (power == 2 ? weight * weight : weight) * in[row * width + column];
  }
  const i64 target = targets ? targets[segment] : segment;
  out[target * width + column] = total;
}

// out[g, :] = owner_block[owners[g], :] @ tables[layers[g]]. A thread for each (group, column).
template <typename T>
__global__ void transform(i64 first, i64 stop, const int* __restrict__ layers,
                          const int* __restrict__ owners, const T* __restrict__ owner_block,
                          const T* __restrict__ tables, T* __restrict__ out, int depth, int width) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 group = thread / width, column = thread % width;
  const T* row = owner_block + (i64)owners[group] * depth;
  const T* table = tables + (i64)layers[group] * depth * width;
  T total = 0;
  for (i64 a = 0; a < depth; ++a) total += row[a] * table[a * width + column];
  out[thread] = total;
}

// out[s, a, b] = sum of owner_block[owners[g], a] * group_block[g, b] over a segment of groups.
// A thread for each cell of `out`.
template <typename T>
__global__ void outer_sums(i64 first, i64 stop, const i64* __restrict__ bounds,
                           const int* __restrict__ owners, const T* __restrict__ owner_block,
                           const T* __restrict__ group_block, double* __restrict__ out, int depth,
                           int width) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 segment = thread / width / depth, a = thread / width % depth, b = thread % width;
  T total = 0;
  for (i64 group = bounds[segment]; group < bounds[segment + 1]; ++group)
    total += owner_block[(i64)owners[group] * depth + a] * group_block[group * width + b];
  out[thread] = total;
}

// Adds to the n x n Gram matrix the pairs of the groups from `low` up to `high`. Segment s lists
// the groups of the member nodes[s], in rising order. A warp takes one such row, and each of its
// lanes the columns that leave its number as their remainder.
template <typename T>
__global__ void add_pairs(i64 first, i64 stop, const i64* __restrict__ starts,
                          const i64* __restrict__ stops, const int* __restrict__ nodes,
                          const int* __restrict__ groups, const T* __restrict__ own_weights,
                          const i64* __restrict__ offsets, const int* __restrict__ members,
                          const T* __restrict__ weights, T* __restrict__ gram, i64 n, int low,
                          int high) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 segment = thread / 32, end = stops[segment];
  const int lane = (int)(thread % 32);
  i64 p = starts[segment];
  for (i64 limit = end; p < limit;) {
    const i64 middle = p + (limit - p) / 2;
    if (groups[middle] < low) p = middle + 1; else limit = middle;
  }
  T* row = gram + nodes[segment] * n;
  for (; p < end && groups[p] < high; ++p)
    for (i64 edge = offsets[groups[p]], last = offsets[groups[p] + 1]; edge < last; ++edge)
      if (members[edge] % 32 == lane)
        row[members[edge]] += weights ? own_weights[p] * weights[edge] : T(1);
}

// The nearest of k centres, and the squared distance to it. A thread for each (set, point).
template <typename T>
__global__ void find_nearest(i64 first, i64 stop, const T* __restrict__ points,
                             const T* __restrict__ centres, int* __restrict__ labels,
                             T* __restrict__ distances, i64 n, int k, int d) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const T* point = points + thread % n * d;
  const T* centre = centres + thread / n * k * d;
  int nearest = 0;
  T least = 0;
  for (int c = 0; c < k; ++c, centre += d) {
    T square = 0;
    for (int axis = 0; axis < d; ++axis) {
      const T step = point[axis] - centre[axis];
      square += step * step;
    }
    if (c == 0 || square < least) { least = square; nearest = c; }
  }
  labels[thread] = nearest;
  distances[thread] = least;
}

// Adds to totals[set, piece, label, :] each point of a piece: its coordinates, a one and its
// distance, all times its weight. A thread for each (set, piece, column).
template <typename T>
__global__ void add_clusters(i64 first, i64 stop, const T* __restrict__ points,
                             const double* __restrict__ weights, const int* __restrict__ labels,
                             const T* __restrict__ distances, double* __restrict__ totals, i64 n,
                             int k, int d, int piece_size) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 n_pieces = (n + piece_size - 1) / piece_size, width = d + 2;
  const i64 slot = thread / width, column = thread % width;
  const i64 set = slot / n_pieces, begin = slot % n_pieces * piece_size;
  const i64 end = begin + piece_size < n ? begin + piece_size : n;
  for (i64 i = begin; i < end; ++i) {
    const double value = column < d ? points[i * d + column]
                                    : column == d ? T(1) : distances[set * n + i];
    totals[(slot * k + labels[set * n + i]) * width + column] += weights ? weights[i] * value : value;
  }
}

// The random streams of tiles.py, bit for bit.
__device__ inline u64 scramble(u64 bits) {
  bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ull;
  bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBull;
  return bits ^ (bits >> 31);
}

__device__ inline double uniform(u64& state) {
  state += 0x9E3779B97F4A7C15ull;
  return (double)((scramble(state) >> 11) + 1) * (1.0 / 9007199254740992.0);
}

// Draws a chunk of a tile, as `Tiles` describes, in each thread. It runs twice: with null `keys`
// it counts each chunk's edges into `ends`, and once those are summed up it writes the keys.
template <typename T>
__global__ void draw_edges(i64 first, i64 stop, i64 chunk_offset, i64 n_tiles, u64 seed,
                           const i64* __restrict__ first_chunk, const i64* __restrict__ chunk_cells,
                           const i64* __restrict__ n_cells, const i64* __restrict__ width,
                           const i64* __restrict__ first_row, const i64* __restrict__ first_column,
                           const i64* __restrict__ layer_key, const T* __restrict__ gap_scale,
                           const T* __restrict__ rows, const T* __restrict__ columns,
                           i64* __restrict__ ends, i64* __restrict__ keys) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 chunk = chunk_offset + thread;
  i64 tile = 0;
  for (i64 limit = n_tiles; limit - tile > 1;) {
    const i64 middle = tile + (limit - tile) / 2;
    if (first_chunk[middle] <= chunk) tile = middle; else limit = middle;
  }
  i64 cell = (chunk - first_chunk[tile]) * chunk_cells[tile], n_kept = 0;
  const i64 end = n_cells[tile] - cell < chunk_cells[tile] ? n_cells[tile] : cell + chunk_cells[tile];
  u64 state = scramble(seed ^ scramble((u64)chunk + 1));
  for (;; ++cell) {
    const double gap = log(uniform(state)) * gap_scale[tile];
    if (!(gap < (double)(end - cell))) break;
    cell += (i64)gap;
    const T* row = rows + 2 * (first_row[tile] + cell / width[tile]);
    const T* column = columns + 2 * (first_column[tile] + cell % width[tile]);
    if (uniform(state) > row[1] * column[1]) continue;
    ++n_kept;
    if (keys) keys[ends[thread] - n_kept] = layer_key[tile] | (i64)row[0] | (i64)column[0];
  }
  if (!keys) ends[thread] = n_kept;
}
