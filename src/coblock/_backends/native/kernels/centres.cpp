// K-means: its seeds, and one step of Lloyd's algorithm for several sets of centres.
#include <limits>
#include <type_traits>

#include "functions.h"

// As in `protocol.py`, but for padding in `totals`: d + 1 columns rounded up to 4, and 4 more.
struct Assignment {
  Array labels, distances, totals;
};

// Room for TILE points.
struct Tile {
  Array turned;    // (d, TILE): transposed, so that SIMD lanes run along the points
  Array weighted;  // (TILE, d + 1 rounded up to 4) double: w times the point and w, and then zeros
};

namespace {

constexpr int TILE = 64;
constexpr int ABREAST = 4;  // vectors of points

// Finds the nearest of k centres, and the squared distance to it, for the points of a tile.
template <class T, class Label>
void find_nearest(const T* turned, const T* centres, Int k, Int d, Label* labels, T* distances) {
  using Reals = typename Simd<T>::Vector;
  using Labels = typename Simd<Label>::Vector;
  constexpr int LANES = Simd<T>::LANES;
  for (int first = 0; first < TILE; first += ABREAST * LANES) {
    Reals least[ABREAST];
    Labels nearest[ABREAST] = {};
    UNROLLED for (int v = 0; v < ABREAST; v++) least[v] =
        Reals{} + std::numeric_limits<T>::infinity();
    for (Label c = 0; c < k; c++) {
      Reals squares[ABREAST] = {};
      for (Int axis = 0; axis < d; axis++) {
        UNROLLED for (int v = 0; v < ABREAST; v++) {
          const T* along = turned + axis * TILE + first + v * LANES;
          const Reals gap = centres[c * d + axis] - Simd<T>::load(along);
          squares[v] += gap * gap;
        }
      }
      UNROLLED for (int v = 0; v < ABREAST; v++) {
        const auto is_nearer = squares[v] < least[v];
        nearest[v] = is_nearer ? Labels{} + c : nearest[v];
        least[v] = is_nearer ? squares[v] : least[v];
      }
    }
    UNROLLED for (int v = 0; v < ABREAST; v++) {
      Simd<Label>::store(labels + first + v * LANES, nearest[v]);
      Simd<T>::store(distances + first + v * LANES, least[v]);
    }
  }
}

template <class T>
void assign_tile(const Tile& tile, const Array& centres, Int k, Int first, Int count,
                 const Assignment& out) {
  using Four = Row<double, 4>;
  const Int d = centres.width, n_points = out.labels.width, width = out.totals.width;
  std::conditional_t<sizeof(T) == 4, int32_t, int64_t> labels[TILE];
  T distances[TILE];
  for (Int set = 0; set < centres.length; set++) {
    find_nearest(tile.turned.as<T>(), centres.as<T>() + set * k * d, k, d, labels, distances);
    std::copy_n(labels, count, out.labels.as<int32_t>() + set * n_points + first);
    std::copy_n(distances, count, out.distances.as<T>() + set * n_points + first);
    double* const totals = out.totals.as<double>() + set * k * width;
    const double* point = tile.weighted.as<double>();
    for (Int i = 0; i < count; i++, point += width - 4) {
      double* sums = totals + labels[i] * width;
      for (Int axis = 0; axis <= d; axis += 4) Four::load(point + axis).add_to(sums + axis);
      sums[width - 1] += point[d] * distances[i];
    }
  }
}

}  // namespace

// Assigns the points from `low` up to `high`. The weighted distances go to the last column of the
// totals, which lies beyond the vectors that the points are added in.
KERNEL void assign(const Array& points, const Array& weights, const Array& centres, Int k, Int low,
                   Int high, const Tile& tile, const Assignment& out) {
  with_float(points, [&](auto real) {
    using T = decltype(real);
    const Int d = points.width;
    for (Int first = low; first < high; first += TILE) {
      const Int count = std::min<Int>(TILE, high - first);
      for (Int i = 0; i < count; i++) {
        const T* point = points.as<T>() + (first + i) * d;
        const double weight = weights ? weights.as<double>()[first + i] : 1;
        double* weighted = tile.weighted.as<double>() + i * tile.weighted.width;
        for (Int axis = 0; axis < d; axis++) {
          tile.turned.as<T>()[axis * TILE + i] = point[axis];
          weighted[axis] = weight * point[axis];
        }
        weighted[d] = weight;
      }
      assign_tile<T>(tile, centres, k, first, count, out);
    }
  });
}

// Greedy k-means++, as in `numpy/backend.py`. `tiles` are (n / TILE, d, TILE), and the points that
// fill the last one have no weight. `scratch` has a row of n for each trial, and one more.
KERNEL void seeds(const Array& points, const Array& tiles, const Array& weights, const Array& draws,
                  const Array& scratch, const Array& ends, const Array& out) {
  with_float(points, [&](auto real) {
    using T = decltype(real);
    using S = Simd<T>;
    const Int d = points.width, n = weights.length;
    const T* const w = weights.as<T>();
    T* const nearest = scratch.as<T>() + draws.width * n;
    double* const end = ends.as<double>();
    std::conditional_t<sizeof(T) == 4, int32_t, int64_t> labels[TILE];
    for (Int c = 0; c < draws.length; c++) {
      double total = 0;
      for (Int i = 0; i < points.length; i++) end[i] = total += c ? w[i] * nearest[i] : w[i];
      double least = std::numeric_limits<double>::infinity();
      const T* best = scratch.as<T>();
      for (Int trial = 0; trial < (c ? draws.width : 1); trial++) {
        const double drawn = draws.as<double>()[c * draws.width + trial] * total;
        const Int chosen = std::upper_bound(end, end + points.length - 1, drawn) - end;
        T* const tried = scratch.as<T>() + trial * n;
        typename S::Vector costs = {};
        for (Int first = 0; first < n; first += TILE) {
          find_nearest(tiles.as<T>() + first * d, points.as<T>() + chosen * d, 1, d, labels,
                       tried + first);
          for (Int i = first; c && i < first + TILE; i += S::LANES) {
            const auto found = S::load(tried + i), before = S::load(nearest + i);
            S::store(tried + i, found < before ? found : before);
            costs += S::load(tried + i) * S::load(w + i);
          }
        }
        const double cost = Functions<T>::sum(costs);
        if (!trial || cost < least) least = cost, best = tried, out.as<Int>()[c] = chosen;
      }
      std::copy_n(best, n, nearest);
    }
  });
}
