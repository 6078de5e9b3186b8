// What all of coblock's CUDA kernels share. They include no header and never say `long`, whose
// width varies. Blocks are row-major.
//
// There are no floating-point atomics, and the order of each sum is fixed, so one seed gives one
// result. Long jobs are cut into several launches: each kernel's first two parameters say which of
// the job's threads this launch runs. Scalar parameters are i64 or double, as Python's numbers are.

typedef long long i64;
typedef unsigned long long u64;
template <typename T> using In = const T* __restrict__;
template <typename T> using Out = T* __restrict__;

constexpr int BLOCK = 256, WARP = 32;
constexpr unsigned ALL_LANES = 0xFFFFFFFFu;
#define KERNEL __global__ void __launch_bounds__(BLOCK, 4)  // which allows 64 registers
// Every kernel is a template, so that NVRTC compiles only those that are asked for by name.
#define UNTYPED template <typename>
// Marks a loop whose unrolling would cost more compile time than it could save.
#define ROLLED _Pragma("unroll 1")

__device__ inline i64 thread_number(i64 first) {
  return first + (i64)blockIdx.x * BLOCK + threadIdx.x;
}

__device__ inline i64 block_number(i64 first) { return first / BLOCK + blockIdx.x; }

template <typename T> __device__ inline T least(T one, T other) {
  return other < one ? other : one;
}

// Where row `index` starts. With null `places`, a row is at its own index.
template <typename T> __device__ inline T* row(T* block, i64 width, const int* places, i64 index) {
  return block + (places ? places[index] : index) * width;
}

// CuPy compiles with -ftz=true, under which a plain cast would flush a denormal float to zero.
template <typename T, typename W> __device__ inline T widened(W value) {
  if constexpr (sizeof(W) < sizeof(T)) {
    const int bits = __float_as_int(value), magnitude = bits & 0x7FFFFFFF;
    if (magnitude < 0x800000) return (bits < 0 ? -magnitude : magnitude) * 0x1p-149;
  }
  return value;
}

// How many of some rising keys are at most `key`.
__device__ inline i64 count_up_to(const i64* keys, i64 n_keys, i64 key) {
  i64 low = 0;
  ROLLED while (low < n_keys) {
    const i64 middle = (low + n_keys) >> 1;
    if (keys[middle] <= key) low = middle + 1;
    else n_keys = middle;
  }
  return low;
}

// The last line of a table whose FIRST is at most `index`.
template <typename Line, i64 Line::*FIRST>
__device__ inline Line line_at(const i64* table, i64 n_lines, i64 index) {
  const Line* lines = (const Line*)table;
  ROLLED for (int count = (int)n_lines, half; (half = count / 2) > 0; count -= half)
    if (lines[half].*FIRST <= index) lines += half;
  return *lines;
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

template <i64 Run::*FIRST> __device__ inline Run run_at(const i64* table, i64 n_runs, i64 index) {
  return line_at<Run, FIRST>(table, n_runs, index);
}

struct Group {
  i64 number, first_edge, size, layer;
};

__device__ inline Group group_of_edge(const i64* table, i64 n_runs, i64 edge) {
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
