// What all of coblock's CUDA kernels share. They include no header and never say `long`, whose
// width varies. Blocks are row-major.
//
// There are no floating-point atomics, and the order of each sum is fixed, so one seed gives one
// result. Long jobs are cut into several launches: each kernel's first two parameters say which of
// the job's threads this launch runs.

typedef long long i64;
typedef unsigned long long u64;
template <typename T> using In = const T* __restrict__;
template <typename T> using Out = T* __restrict__;

constexpr int BLOCK = 256, WARP = 32;
constexpr unsigned ALL_LANES = 0xFFFFFFFFu;
#define KERNEL __global__ void __launch_bounds__(BLOCK, 4)  // which allows 64 registers

__device__ inline i64 thread_number(i64 first) {
  return first + (i64)blockIdx.x * BLOCK + threadIdx.x;
}

__device__ inline i64 block_number(i64 first) { return first / BLOCK + blockIdx.x; }

template <typename T> __device__ inline T least(T one, T other) {
  return other < one ? other : one;
}

// Where row `index` starts. With null `places`, a row is at its own index.
template <typename T> __device__ inline T* row(T* block, int width, const int* places, i64 index) {
  return block + (places ? places[index] : index) * width;
}

// The sum over a warp, in every lane.
template <typename T> __device__ inline T warp_total(T value) {
  for (int step = WARP / 2; step > 0; step /= 2) value += __shfl_xor_sync(ALL_LANES, value, step);
  return value;
}

// The sum over a block, in its first thread.
template <typename T> __device__ inline double block_total(T value) {
  __shared__ T of_warps[BLOCK / WARP];
  value = warp_total(value);
  if (threadIdx.x % WARP == 0) of_warps[threadIdx.x / WARP] = value;
  __syncthreads();
  double total = 0;
  if (threadIdx.x == 0)
    for (int warp = 0; warp < BLOCK / WARP; ++warp) total += of_warps[warp];
  __syncthreads();  // before the next call writes
  return total;
}

// A line of the table in strips.py: groups of one layer and one size. Neither groups nor edges have
// an offset of their own, so a thread looks up its run.
struct Run {
  i64 first_edge, first_group, first_task, first_piece, size, layer;
};

// The last run whose FIRST is at most `index`.
template <i64 Run::*FIRST> __device__ inline Run run_at(const i64* table, int n_runs, i64 index) {
  const Run* runs = (const Run*)table;
  for (int half; (half = n_runs / 2) > 0; n_runs -= half)
    if (runs[half].*FIRST <= index) runs += half;
  return *runs;
}

struct Group {
  i64 number, first_edge, size, layer;
};

__device__ inline Group group_of_edge(const i64* table, int n_runs, i64 edge) {
  const Run run = run_at<&Run::first_edge>(table, n_runs, edge);
  const i64 within = (edge - run.first_edge) / run.size;
  return {run.first_group + within, run.first_edge + within * run.size, run.size, run.layer};
}

// SplitMix64, as in tiles.py.
__device__ inline u64 scramble(u64 bits) {
  bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ull;
  bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBull;
  return bits ^ (bits >> 31);
}
