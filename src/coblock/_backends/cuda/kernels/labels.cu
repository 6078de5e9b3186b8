// The steps that give nodes their labels. A thread takes a node, and each block leaves totals of
// its own, which `fold` adds up.

// Probabilities in proportion to exp(scores + log_prior), with log odds of at least `floor` against
// the likeliest. totals[block] has their k sums, and then the entropy.
template <typename T>
KERNEL softmax(i64 first, i64 stop, In<T> scores, In<T> log_prior, In<double> degrees,
               i64 n_communities, double floor, Out<T> probabilities, Out<double> totals) {
  const i64 node = thread_number(first);
  const int k = (int)n_communities;
  const bool is_known = node < stop && degrees[node] > 0;
  const T* logits = scores + node * k;
  T top = 0, sum = 0, entropy = 0;
  auto log_odds = [&](int c) { return -least(top - (logits[c] + log_prior[c]), (T)-floor); };
  if (is_known) {
    top = logits[0] + log_prior[0];
    ROLLED for (int c = 1; c < k; ++c) top = -least(-top, -(logits[c] + log_prior[c]));
    ROLLED for (int c = 0; c < k; ++c) sum += exp(log_odds(c));
    entropy = log(sum);
  }
  double* sums = totals + block_number(first) * (k + 1);
  ROLLED for (int c = 0; c < k; ++c) {
    const T odds = is_known ? log_odds(c) : T(0), probability = is_known ? exp(odds) / sum : T(0);
    if (node < stop) probabilities[node * k + c] = probability;
    entropy -= probability * odds;
    const double size = block_total(probability);
    if (threadIdx.x == 0) sums[c] = size;
  }
  const double all_entropy = block_total(entropy);
  if (threadIdx.x == 0) sums[k] = all_entropy;
}

// A step of Lloyd's algorithm. A block takes one set of centres, and every `n_slots`-th tile of
// points. It adds each point to totals[slot, set, label]: its coordinates, a one and its squared
// distance, all times its weight.
template <typename T>
KERNEL assign(i64 first, i64, In<T> points, In<double> weights, i64 n, i64 n_axes,
              In<T> all_centres, i64 n_sets, i64 n_centres, i64 n_slots, Out<int> labels,
              Out<T> distances, Out<double> totals) {
  constexpr int ROOM = 2048;
  const int d = (int)n_axes, k = (int)n_centres;
  __shared__ T nearby[ROOM], tile_distances[BLOCK];
  __shared__ int tile_labels[BLOCK];
  const i64 block = block_number(first), set = block % n_sets;
  const T* centres = all_centres + set * k * d;
  if ((i64)k * d <= ROOM) {
    ROLLED for (int cell = threadIdx.x; cell < k * d; cell += BLOCK) nearby[cell] = centres[cell];
    centres = nearby;
  }
  const i64 n_cells = (i64)k * (d + 2);

  for (i64 start = block / n_sets * BLOCK; start < n; start += n_slots * BLOCK) {
    __syncthreads();  // the centres are loaded, and the last tile is finished
    const int n_points = (int)least<i64>(BLOCK, n - start), lane = threadIdx.x;
    const T* tile = points + start * d;
    if (lane < n_points) {
      int nearest = 0;
      T distance = 0;
      ROLLED for (int c = 0; c < k; ++c) {
        const T *point = tile + (i64)lane * d, *centre = centres + (i64)c * d;
        T square = 0;
#pragma unroll 4
        for (int axis = 0; axis < d; ++axis) {
          const T step = point[axis] - centre[axis];
          square += step * step;
        }
        if (c == 0 || square < distance) distance = square, nearest = c;
      }
      labels[set * n + start + lane] = tile_labels[lane] = nearest;
      distances[set * n + start + lane] = tile_distances[lane] = distance;
    }
    __syncthreads();  // the tile has its labels
    ROLLED for (i64 cell = threadIdx.x; cell < n_cells; cell += BLOCK) {
      const int label = (int)(cell / (d + 2)), column = (int)(cell % (d + 2));
      double total = 0;
      ROLLED for (int i = 0; i < n_points; ++i) {
        if (tile_labels[i] != label) continue;
        const T value = column < d    ? tile[(i64)i * d + column]
                        : column == d ? 1
                                      : tile_distances[i];
        total += weights ? weights[start + i] * value : value;
      }
      totals[block * n_cells + cell] += total;
    }
  }
}
