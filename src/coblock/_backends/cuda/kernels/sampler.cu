// The sampler, with the random streams of tiles.py, bit for bit.

__device__ inline double uniform(u64& state) {
  state += 0x9E3779B97F4A7C15ull;
  return (double)((scramble(state) >> 11) + 1) * (1.0 / 9007199254740992.0);
}

// Draws a chunk of a tile, as `Tiles` describes, in each thread. It runs twice: with null `keys`
// it counts each chunk's edges into `ends`, and once those are summed up it writes the keys.
UNTYPED KERNEL draw_edges(i64 first, i64 stop, i64 chunk_offset, i64 n_tiles, u64 seed,
                          In<i64> first_chunk, In<i64> chunk_cells, In<i64> n_cells, In<i64> width,
                          In<i64> first_row, In<i64> first_column, In<i64> layer_key,
                          In<double> gap_scale, In<double> rows, In<double> columns, Out<i64> ends,
                          Out<i64> keys) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 chunk = chunk_offset + thread;
  const i64 tile = count_up_to(first_chunk, n_tiles, chunk) - 1;
  i64 cell = (chunk - first_chunk[tile]) * chunk_cells[tile], n_kept = 0;
  const i64 end =
      n_cells[tile] - cell < chunk_cells[tile] ? n_cells[tile] : cell + chunk_cells[tile];
  u64 state = scramble(seed ^ scramble((u64)chunk + 1));
  for (;; ++cell) {
    const double gap = log(uniform(state)) * gap_scale[tile];
    if (!(gap < (double)(end - cell))) break;
    cell += (i64)gap;
    const double* row = rows + 2 * (first_row[tile] + cell / width[tile]);
    const double* column = columns + 2 * (first_column[tile] + cell % width[tile]);
    if (uniform(state) > row[1] * column[1]) continue;
    ++n_kept;
    if (keys) keys[ends[thread] - n_kept] = layer_key[tile] | (i64)row[0] | (i64)column[0];
  }
  if (!keys) ends[thread] = n_kept;
}
