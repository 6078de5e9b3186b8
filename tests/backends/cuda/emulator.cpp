// Runs a launch block by block, with a fibre for each thread that has to wait for others. Kernels
// are compiled with g++'s sanitizers but linked against the hooks below, so every load and store is
// checked for bounds and races or else counted, and every signed operation checked for overflow.
#include <setjmp.h>
#include <ucontext.h>

#include <cstdio>
#include <vector>

#include "emulator.h"

Dim threadIdx, blockIdx;
extern char __ehdr_start[], __bss_start[], _end[];

namespace {

using Address = unsigned long long;
constexpr int MOST_THREADS = 1024, WARP = 32, STACK = 1 << 16, SECTOR = 32;

// The last access of a kind to a cell. Time passes at each barrier, and from block to block.
struct Access {
  unsigned time;  // 0 if there was none
  unsigned short thread;
  bool is_atomic;
};
constexpr unsigned short SEVERAL = 0xFFFF;
struct History { Access write, read; };
struct Visits { unsigned write, read; };  // the last warp that came to a sector

struct Buffer {
  Address begin, end, is_writable, cell_size;
  void* records;  // a History for each cell if it is writable, or Visits for each sector
};

struct Options {
  Address n_blocks, block_size, is_counting, is_reversed;
  Address sectors, requests;  // results: fetched by the launch as a whole, and by each warp
};

enum class State { READY, AT_BLOCK, AT_WARP, AT_SHUFFLE, DONE };
struct Thread {
  State state;
  int line, lane_mask, fibre;
  Address given, taken;
};

struct Emulator {
  void (*kernel)(Address*);
  Address* values;
  Buffer* buffers;
  int n_buffers;
  Options* options;
  Thread threads[MOST_THREADS];
  int n_started, n_waiting;
  unsigned now, block_began, block_met, warp_met[MOST_THREADS / WARP];
  std::vector<History> shared;
  jmp_buf scheduler, escape, fibres[MOST_THREADS];
  int fibre, n_fibres;
  char message[160];
  alignas(64) char stacks[MOST_THREADS][STACK];
};
// On the heap, so that all static memory that a kernel touches is its __shared__ memory.
Emulator& e = *new Emulator();

[[noreturn]] void fail(const char* problem, long long detail) {
  std::snprintf(e.message, sizeof e.message, "%s %lld (block %u, thread %u)", problem, detail,
                blockIdx.x, threadIdx.x);
  _longjmp(e.escape, 1);
}

bool precedes(Access access) {
  if (access.time < e.block_began) return access.time == 0;
  if (access.thread == threadIdx.x || access.time < e.block_met) return true;
  const unsigned warp = threadIdx.x / WARP;
  return access.thread / WARP == warp && access.time < e.warp_met[warp];
}

// Whether an access is safe. Reads may overlap each other, and so may atomics.
bool record(History& history, bool writes, bool is_atomic) {
  if (!precedes(history.write) && !(is_atomic && history.write.is_atomic)) return false;
  if (writes && !precedes(history.read)) return false;
  Access& last = writes ? history.write : history.read;
  if (precedes(last)) last = {e.now, static_cast<unsigned short>(threadIdx.x), is_atomic};
  else last = {last.time < e.block_began ? last.time : e.now, SEVERAL, is_atomic};
  return true;
}

void count(const Buffer& buffer, Address address, bool writes) {
  Visits& visits = static_cast<Visits*>(buffer.records)[(address - buffer.begin) / SECTOR];
  unsigned& last = writes ? visits.write : visits.read;
  const unsigned warp = 1 + (blockIdx.x * e.options->block_size + threadIdx.x) / WARP;
  e.options->sectors += last == 0;
  e.options->requests += last != warp;
  last = warp;
}

void touch_shared(Address offset, unsigned size, bool writes, bool is_atomic) {
  for (Address word = offset / 4; word < (offset + size + 3) / 4; ++word) {
    History& history = e.shared[word];
    if (history.write.time < e.block_began) {
      if (!writes || is_atomic) fail("shared memory is read before it is written, at", offset);
      history = {};
    }
    if (!record(history, writes, is_atomic)) fail("data race in shared memory, at", offset);
  }
}

void touch(void* pointer, unsigned size, bool writes, bool is_atomic = false) {
  const auto address = reinterpret_cast<Address>(pointer);
  const auto within = [&](const void* begin, const void* end) {
    return pointer >= begin && address + size <= reinterpret_cast<Address>(end);
  };
  if (pointer == &threadIdx || pointer == &blockIdx || within(&e.stacks, &e.stacks + 1)) return;
  for (int index = 0; index < e.n_buffers; ++index) {
    const Buffer& buffer = e.buffers[index];
    if (address < buffer.begin || address + size > buffer.end) continue;
    if (writes && !buffer.is_writable) fail("write to read-only array", index);
    if (e.options->is_counting) {
      if (is_atomic) count(buffer, address, false);
      return count(buffer, address, writes);
    }
    for (Address at = address; at < address + size && buffer.is_writable; at += buffer.cell_size) {
      const Address cell = (at - buffer.begin) / buffer.cell_size;
      History& history = static_cast<History*>(buffer.records)[cell];
      if (!record(history, writes, is_atomic)) fail("data race on array", index);
    }
    return;
  }
  if (!writes && within(__ehdr_start, __bss_start)) return;  // a constant
  if (!within(__bss_start, _end))
    fail(writes ? "out-of-bounds write of size" : "out-of-bounds read of size", size);
  if (!e.options->is_counting)
    touch_shared(address - reinterpret_cast<Address>(__bss_start), size, writes, is_atomic);
}

void leave_fibre() {
  if (!_setjmp(e.fibres[e.fibre])) _longjmp(e.scheduler, 1);
}

void enter_fibre(int fibre) {
  e.fibre = fibre;
  if (!_setjmp(e.scheduler)) _longjmp(e.fibres[fibre], 1);
}

int in_turn(int index, int count) { return e.options->is_reversed ? count - 1 - index : index; }

// Runs one thread after another. If one has to wait, the next fibre goes on with the rest.
void fibre_main() {
  for (;;) {
    leave_fibre();
    while (e.n_started < static_cast<int>(e.options->block_size)) {
      Thread& thread = e.threads[threadIdx.x = in_turn(e.n_started++, e.options->block_size)];
      thread.fibre = e.fibre;
      e.kernel(e.values);
      thread.state = State::DONE;
    }
  }
}

void make_fibre(int fibre) {
  ucontext_t context;
  getcontext(&context);
  context.uc_stack = {e.stacks[fibre], 0, STACK};
  makecontext(&context, fibre_main, 0);
  e.fibre = fibre;
  if (!_setjmp(e.scheduler)) setcontext(&context);
}

void wait(State state, int line) {
  e.threads[threadIdx.x].state = state;
  e.threads[threadIdx.x].line = line;
  ++e.n_waiting;
  leave_fibre();
}

// Lets some threads go on, which must all wait at the same place.
void release(Thread* threads, int count, State state, int line) {
  for (int index = 0; index < count; ++index) {
    if (threads[index].state != state || threads[index].line != line)
      fail("not all threads reach the barrier or shuffle at line", line);
    threads[index].state = State::READY;
    if (state == State::AT_SHUFFLE)
      threads[index].taken = threads[index ^ threads[index].lane_mask].given;
  }
  e.n_waiting -= count;
}

void resume(int first, int count) {
  for (int index = 0; index < count; ++index)
    enter_fibre(e.threads[threadIdx.x = first + in_turn(index, count)].fibre);
}

// Each warp gets as far as it can before the next one moves, as it might on a device.
void run_warp(int warp) {
  Thread* lanes = e.threads + warp * WARP;
  for (int lane = 0; lane < WARP; ++lane) {
    const State state = lanes[lane].state;
    if (state != State::AT_WARP && state != State::AT_SHUFFLE) continue;
    release(lanes, WARP, state, lanes[lane].line);
    if (state == State::AT_WARP) e.warp_met[warp] = ++e.now;
    resume(warp * WARP, WARP);
    lane = -1;
  }
}

void run_block(int size) {
  e.block_began = e.block_met = ++e.now;
  e.n_started = e.n_waiting = 0;
  for (int fibre = 0; e.n_started < size; ++fibre) {
    if (fibre == e.n_fibres) make_fibre(e.n_fibres++);
    enter_fibre(fibre);
  }
  while (e.n_waiting) {
    for (int warp = 0; warp < size / WARP; ++warp) run_warp(in_turn(warp, size / WARP));
    if (!e.n_waiting) break;
    release(e.threads, size, State::AT_BLOCK, e.threads[0].line);
    e.block_met = ++e.now;
    resume(0, size);
  }
}

}  // namespace

void meet_block(int line) { wait(State::AT_BLOCK, line); }
void meet_warp(int line) { wait(State::AT_WARP, line); }

void note_atomic(void* pointer, unsigned size) {
  if (e.n_buffers) touch(pointer, size, true, true);
}

unsigned long long swap_lanes(unsigned mask, unsigned long long bits, int lane_mask, int line) {
  if (mask != ~0u || lane_mask >= WARP) fail("only whole warps can shuffle, at line", line);
  Thread& thread = e.threads[threadIdx.x];
  thread.given = bits;
  thread.lane_mask = lane_mask;
  wait(State::AT_SHUFFLE, line);
  return thread.taken;
}

#define ACCESS(size)                                         \
  void __tsan_read##size(void* p) { touch(p, size, false); } \
  void __tsan_write##size(void* p) { touch(p, size, true); }
#define UNDEFINED(kind) \
  void __ubsan_handle_##kind(char* site) { fail(#kind " at line", *(unsigned*)(site + 8)); }

extern "C" {
ACCESS(1) ACCESS(2) ACCESS(4) ACCESS(8) ACCESS(16)
UNDEFINED(add_overflow) UNDEFINED(sub_overflow) UNDEFINED(mul_overflow) UNDEFINED(negate_overflow)
UNDEFINED(divrem_overflow) UNDEFINED(shift_out_of_bounds) UNDEFINED(float_cast_overflow)
UNDEFINED(out_of_bounds)
void __ubsan_handle_type_mismatch_v1(char* site) {
  fail("misaligned access at line", *(unsigned*)(site + 8));
}
void __tsan_read_range(void* p, unsigned long size) { touch(p, size, false); }
void __tsan_write_range(void* p, unsigned long size) { touch(p, size, true); }
void __tsan_init() {}
void __tsan_func_entry() {}
void __tsan_func_exit() {}

// Returns null, or what went wrong.
const char* launch(void (*kernel)(Address*), Address* values, Buffer* buffers, int n_buffers,
                   Options* options) {
  e.kernel = kernel, e.values = values, e.options = options;
  e.buffers = buffers, e.n_buffers = n_buffers;
  e.shared.resize((_end - __bss_start) / 4 + 1);
  if (_setjmp(e.escape)) return e.n_fibres = 0, e.message;
  for (unsigned block = 0; block < options->n_blocks; ++block) {
    blockIdx.x = in_turn(block, options->n_blocks);
    run_block(options->block_size);
  }
  return nullptr;
}
}
