// The precompiled libraries that CuPy calls: Thrust's sorts and CUB's device-wide steps.
#include "simulator.h"

// Calls a generic function with a value of the type that has this number in CuPy.
template <class Function> static void with_type(int number, Function function) {
  switch (number) {
    case 0: return function(s8());
    case 1: case 13: return function(u8());
    case 2: return function(s16());
    case 3: return function(u16());
    case 4: return function(s32());
    case 5: return function(u32());
    case 6: return function(s64());
    case 7: return function(u64());
    case 9: return function(f32());
    case 10: return function(f64());
  }
  fault = NOT_SUPPORTED;
}

static int call_library(void* stream, std::function<void()> work) {
  return note(LIBRARY_CALLS), enqueue((Stream*)stream, std::move(work));
}

// Thrust

// A stable sort along the last axis, with NaN last. It borrows room for a copy, and it waits.
void thrust_argsort(int type, u64* order, void* data, void*, const std::vector<long>& shape,
                    long stream, void* pool) {
  const long length = shape.back();
  const long total = std::accumulate(shape.begin(), shape.end(), 1l, std::multiplies());
  with_type(type, [&]<class T>(T) {
    char* workspace = simulator_borrow(pool, total * (sizeof(T) + (order ? 8 : 0)) + 2048);
    if (!workspace) throw std::bad_alloc();
    note(SORTS), note(SORTED, total);
    call_library((void*)stream, [=] {
      const auto less = [](T a, T b) { return a < b || (b != b && a == a); };
      for (long first = 0; first < total; first += length) {
        T* keys = (T*)data + first;
        if (u64* places = order ? order + first : nullptr) {
          std::iota(places, places + length, 0);
          const auto by_key = [&](u64 a, u64 b) { return less(keys[a], keys[b]); };
          std::stable_sort(places, places + length, by_key);
        }
        std::stable_sort(keys, keys + length, less);
      }
    });
    cudaStreamSynchronize((Stream*)stream);
    simulator_give_back(pool, workspace);
  });
}

void thrust_sort(int type, void* data, u64*, const std::vector<long>& shape, long stream,
                 void* pool) {
  thrust_argsort(type, nullptr, data, nullptr, shape, stream, pool);
}

// CUB. Without a workspace, each call only says how large one it needs.

struct CUstream_st;
enum Step { SUM, MIN, MAX, ARGMIN, ARGMAX, CUMSUM, CUMPROD, PROD };
constexpr size_t CUB_WORKSPACE = 4096;

template <class T> static void reduce(const T* values, int length, int step, T* result) {
  std::conditional_t<std::is_integral_v<T>, T, f64> total = step == PROD;
  int best = 0;  // the first NaN, if there is one
  for (int index = 0; index < length; ++index) {
    const T value = values[index], rival = values[best];
    total = step == PROD ? total * value : total + value;
    const bool wins = step == MIN || step == ARGMIN ? value < rival : value > rival;
    if (rival == rival && (value != value || wins)) best = index;
  }
  if (step == ARGMIN || step == ARGMAX) *(int*)result = best;
  else *result = step == SUM || step == PROD ? (T)total : values[best];
}

void cub_device_segmented_reduce(void* workspace, size_t& size, void* in, void* out, int n_segments,
                                 int length, CUstream_st* stream, int step, int type) {
  if (!workspace) return void(size = CUB_WORKSPACE);
  with_type(type, [&]<class T>(T) {
    call_library(stream, [=] {
      for (s64 segment = 0; segment < n_segments; ++segment)
        reduce((T*)in + segment * length, length, step, (T*)out + segment);
    });
  });
}

void cub_device_reduce(void* workspace, size_t& size, void* in, void* out, int length,
                       CUstream_st* stream, int step, int type) {
  cub_device_segmented_reduce(workspace, size, in, out, 1, length, stream, step, type);
}

void cub_device_scan(void* workspace, size_t& size, void* in, void* out, int length,
                     CUstream_st* stream, int step, int type) {
  if (!workspace) return void(size = CUB_WORKSPACE);
  with_type(type, [&]<class T>(T) {
    note(COPIED, length * sizeof(T));
    const auto join = [=](T one, T other) { return T(step == CUMSUM ? one + other : one * other); };
    call_library(stream, [=] { std::partial_sum((T*)in, (T*)in + length, (T*)out, join); });
  });
}
