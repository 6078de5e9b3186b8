// Algebra on tall blocks, with a row for each node or group.

// Consecutive rows of one layer.
struct Stretch {
  i64 first, stop, layer;
};

// out[targets[r]] = in[sources[r]] @ tables[layer], or += with `adds`. A block takes a stretch, and
// holds its table in shared memory, a tile at a time.
template <typename T>
KERNEL transform(i64 first, i64, In<i64> stretches, In<int> sources, In<T> in, In<T> tables,
                 int depth, int width, In<int> targets, int adds, Out<T> out) {
  constexpr int SIDE = 32;
  __shared__ T tile[SIDE * SIDE];
  const Stretch rows = ((const Stretch*)stretches)[block_number(first)];
  const int n_rows = (int)(rows.stop - rows.first);
  for (int left = 0; left < width; left += SIDE) {
    for (int top = 0; top < depth; top += SIDE) {
      const int n_across = least(SIDE, width - left), n_down = least(SIDE, depth - top);
      const T* table = tables + (rows.layer * depth + top) * width + left;
      for (int cell = threadIdx.x; cell < n_down * n_across; cell += BLOCK)
        tile[cell] = table[cell / n_across * width + cell % n_across];
      __syncthreads();  // the tile is whole
      for (int cell = threadIdx.x; cell < n_rows * n_across; cell += BLOCK) {
        const i64 index = rows.first + cell / n_across;
        const int across = cell % n_across;
        const T* source = row(in, depth, sources, index) + top;
        T* target = row(out, width, targets, index) + left + across;
        T total = adds || top ? *target : T(0);
        for (int down = 0; down < n_down; ++down)
          total += source[down] * tile[down * n_across + across];
        *target = total;
      }
      __syncthreads();  // the tile is spent
    }
  }
}

// out[s, a, b] = sum of left[sources[r], a] * right[r, b] over a stretch. A thread for each cell.
template <typename T>
KERNEL outer_sums(i64 first, i64 stop, In<i64> stretches, In<int> sources, In<T> left, int depth,
                  In<T> right, int width, Out<double> out) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const Stretch rows = ((const Stretch*)stretches)[thread / width / depth];
  const int a = (int)(thread / width % depth), b = (int)(thread % width);
  T total = 0;
  for (i64 index = rows.first; index < rows.stop; ++index)
    total += row(left, depth, sources, index)[a] * right[index * width + b];
  out[thread] = total;
}

// Adds the rows of `in` from bounds[s] up to bounds[s + 1] to out[targets[s]]. With null `bounds`,
// there is one segment of `n_rows`. A warp for each (segment, column).
KERNEL fold(i64 first, i64 stop, In<i64> bounds, i64 n_rows, In<double> in, int width,
            In<int> targets, Out<double> out) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 segment = thread / WARP / width, column = thread / WARP % width;
  const i64 begin = bounds ? bounds[segment] : 0, end = bounds ? bounds[segment + 1] : n_rows;
  double total = 0;
  for (i64 index = begin + thread % WARP; index < end; index += WARP)
    total += in[index * width + column];
  total = warp_total(total);
  if (thread % WARP == 0) row(out, width, targets, segment)[column] += total;
}
