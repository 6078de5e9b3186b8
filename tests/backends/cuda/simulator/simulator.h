// What the simulator's parts share. They are compiled as one unit, in the order of library.py.
// Containers are never destroyed, because CuPy still frees memory while the process ends.
#pragma once
#include <sys/mman.h>
#include <time.h>

#include <algorithm>
#include <cstdio>
#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <numeric>
#include <string>
#include <utility>
#include <vector>

#include "kernel.h"

#define API extern "C" int
#define LOCKED std::lock_guard<std::recursive_mutex> lock(mutex)

enum Status {
  SUCCESS = 0, INVALID_VALUE = 1, OUT_OF_MEMORY = 2, OLD_DRIVER = 35, NO_DEVICE = 100,
  INVALID_DEVICE = 101, INVALID_PTX = 218, INVALID_HANDLE = 400, NOT_FOUND = 500, NOT_READY = 600,
  ILLEGAL_ADDRESS = 700, LAUNCH_FAILURE = 719, NOT_SUPPORTED = 801,
};

enum Count {
  LAUNCHES, LIBRARY_CALLS, SORTS, SORTED, UPLOADS, UPLOADED, DOWNLOADS, DOWNLOADED, COPIED, PINNED,
  WAITS, RECORDS, EVENT_WAITS, OWN_NANOSECONDS, N_COUNTS,
};

constexpr int MOST_DEVICES = 2;
struct Settings {
  s64 capacity = 16'000'000'000, n_devices = 0, driver = 13000;
  enum Tape : s64 { OFF, RECORDING, REPLAYING } tape = OFF;  // of downloads; see library.py
};

extern "C" {
Settings simulator_settings;
s64 simulator_counts[N_COUNTS];
void (*simulator_listener)(int count, s64 amount);
void* (*simulator_build)(const char* ptx);
char* (*simulator_borrow)(void* pool, size_t size);
int (*simulator_give_back)(void* pool, char* memory);
}

struct Sim sim;
static std::recursive_mutex mutex;
static thread_local int device;
static int fault;  // it sticks, as on a real device

static void note(Count count, s64 amount = 1) {
  simulator_counts[count] += amount;
  if (simulator_listener) simulator_listener(count, amount);
}

// While one lives, the thread's CPU time counts as the simulator's, and not as the host's.
class OwnTime {
  static inline int depth;
  static s64 now() {
    timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec * 1'000'000'000 + time.tv_nsec;
  }

 public:
  OwnTime() { simulator_counts[OWN_NANOSECONDS] -= depth++ ? 0 : now(); }
  ~OwnTime() { simulator_counts[OWN_NANOSECONDS] += --depth ? 0 : now(); }
};

// Pages that take memory only once they are touched.
static char* address_space(u64 size) {
  const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
  return (char*)mmap(nullptr, size, PROT_READ | PROT_WRITE, flags, -1, 0);
}
