// Algebra on tall blocks, with a row for each node or group.

// Blocks that stand side by side, as one matrix.
constexpr int MOST_BLOCKS = 40;
template <typename T> struct Blocks {
  struct {
    const T* cells;
    i64 width;
  } parts[MOST_BLOCKS];
};

// out = blocks @ table, for a table of `depth` rows. A thread for each cell.
template <typename T>
KERNEL combine(i64 first, i64 stop, const __grid_constant__ Blocks<T> blocks, In<T> table,
               i64 depth, i64 width, Out<T> out) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 index = thread / width;
  const T *factor = table + (thread - index * width), *end = factor + depth * width;
  T total = 0;
  ROLLED for (int part = 0; factor < end; ++part) {
    const int length = (int)blocks.parts[part].width;
    const T* cells = blocks.parts[part].cells + index * length;
#pragma unroll 4
    for (int column = 0; column < length; ++column, factor += width)
      total += cells[column] * *factor;
  }
  out[thread] = total;
}

// Consecutive rows of one layer, which are cut into stretches of equal length.
struct Segment {
  i64 first_stretch, first_row, stop_row;
};

// out[s, a, b] = sum of left[sources[r], a] * right[r, b] over stretch s. A thread for each cell.
// With null `segments`, there is one of `n_rows`.
template <typename T>
KERNEL outer_sums(i64 first, i64 stop, In<i64> segments, i64 n_segments, i64 n_rows, i64 length,
                  In<int> sources, const __grid_constant__ Blocks<T> left, i64 depth, In<T> right,
                  i64 right_width, i64 width, Out<double> out) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 stretch = thread / (depth * width);
  const int cell = (int)(thread - stretch * depth * width), b = cell % (int)width;
  Segment segment = {0, 0, n_rows};
  if (segments) segment = line_at<Segment, &Segment::first_stretch>(segments, n_segments, stretch);
  int part = 0, a = cell / (int)width;
  ROLLED while (a >= left.parts[part].width) a -= (int)left.parts[part++].width;

  const i64 begin = segment.first_row + (stretch - segment.first_stretch) * length;
  const i64 end = least(begin + length, segment.stop_row);
  T total = 0;
#pragma unroll 4
  for (i64 index = begin; index < end; ++index)
    total += row(left.parts[part].cells, left.parts[part].width, sources, index)[a] *
             right[index * right_width + b];
  out[thread] = total;
}

// Sums the rows of `in` from bounds[s] up to bounds[s + 1] into out[s], or adds them to
// out[targets[s]]. With null `bounds`, there is one segment of `n_rows`. A warp for each cell.
template <typename T>
KERNEL fold(i64 first, i64 stop, In<i64> bounds, i64 n_rows, In<double> in, i64 width,
            In<int> targets, Out<double> out, Out<T> negated) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 segment = thread / WARP / width, column = thread / WARP - segment * width;
  const i64 begin = bounds ? bounds[segment] : 0, end = bounds ? bounds[segment + 1] : n_rows;
  double total = 0;
#pragma unroll 4
  for (i64 index = begin + thread % WARP; index < end; index += WARP)
    total += in[index * width + column];
  total = warp_total(total);
  if (thread % WARP) return;
  double* target = row(out, width, targets, segment) + column;
  *target = targets ? *target + total : total;
  if (negated) negated[thread / WARP] = (T)-total;
}
