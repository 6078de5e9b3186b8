// Drawing the cells of tiles. `tiles.py` has the method.
#include <cmath>

#include "rows.h"

struct Tiles {
  uint64_t seed;
  Array first_chunk, chunk_cells, n_cells, width, first_row, first_column, layer_key, gap_scale;
  Array rows, columns;
};

namespace {

// SplitMix64.
struct Stream {
  uint64_t state;

  Stream(uint64_t seed, uint64_t chunk) : state(scramble(seed ^ scramble(chunk + 1))) {}

  // In (0, 1].
  double uniform() {
    state += 0x9E3779B97F4A7C15;
    return int64_t((scramble(state) >> 11) + 1) * 0x1p-53;
  }
};

struct Node {
  double key, share;
};

// Candidates wait here while their nodes' entries are fetched from memory.
class Queue {
 public:
  static constexpr int ROOM = 64;

  explicit Queue(Int* keys) : keys(keys) {}

  // Returns whether there is room for another.
  bool add(Int layer_key, const Node* row, const Node* column, double thinner) {
    prefetch<1>(row);
    prefetch<1>(column);
    waiting[n_waiting++] = {layer_key, row, column, thinner};
    return n_waiting < ROOM;
  }

  // Writes the keys of the candidates that are kept, and returns how many there are by now.
  Int thin() {
    for (int i = 0; i < n_waiting; i++) {
      const auto [layer_key, row, column, thinner] = waiting[i];
      keys[n_keys] = layer_key | Int(row->key) | Int(column->key);
      n_keys += thinner <= row->share * column->share;
    }
    n_waiting = 0;
    return n_keys;
  }

 private:
  struct Candidate {
    Int layer_key;
    const Node *row, *column;
    double thinner;
  } waiting[ROOM];
  int n_waiting = 0;
  Int* keys;
  Int n_keys = 0;
};

}  // namespace

// Puts the edges of a stretch of chunks in `keys`. Returns their number, or -1 if it is too short.
KERNEL Int draw_edges(const Tiles& tiles, Int first, Int last, const Array& keys) {
  if (keys.length < Queue::ROOM) return -1;
  Queue queue(keys.as<Int>());
  const Span<Int> first_chunks(tiles.first_chunk);
  Int tile =
      std::upper_bound(first_chunks.first, first_chunks.last, first) - first_chunks.first - 1;
  auto of_tile = [&](const Array& array) { return array.as<Int>()[tile]; };
  for (Int chunk = first; chunk < last; chunk++) {
    while (chunk >= first_chunks.first[tile + 1]) tile++;
    const Int start = (chunk - of_tile(tiles.first_chunk)) * of_tile(tiles.chunk_cells);
    const Int width = of_tile(tiles.width), layer_key = of_tile(tiles.layer_key);
    const double gap_scale = tiles.gap_scale.as<double>()[tile], per_row = 1.0 / width;
    const Node* row = tiles.rows.as<Node>() + of_tile(tiles.first_row) + start / width;
    const Node* columns = tiles.columns.as<Node>() + of_tile(tiles.first_column);
    Int left = std::min(of_tile(tiles.chunk_cells), of_tile(tiles.n_cells) - start);
    Stream stream(tiles.seed, chunk);
    for (Int column = start % width;; column++) {
      const double gap = std::log(stream.uniform()) * gap_scale;
      if (!(gap < left)) break;
      left -= Int(gap) + 1;
      column += Int(gap);
      // A division of 64-bit integers would take as long as all the rest.
      Int down = column * per_row;
      down += (column - down * width >= width) - (column < down * width);
      row += down;
      column -= down * width;
      if (queue.add(layer_key, row, columns + column, stream.uniform())) continue;
      if (queue.thin() + Queue::ROOM > keys.length) return -1;
    }
  }
  return queue.thin();
}
