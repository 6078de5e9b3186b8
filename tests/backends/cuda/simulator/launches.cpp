// Kernels. Blocks run one after another. A block's threads are fibres if they ever wait.
#include <dlfcn.h>

#include "simulator.h"

struct Kernel {
  std::string name;
  void (*run)(void** parameters);
  const int* about;  // as ptx.py describes it
};

enum class State { READY, AT_WARP, AT_BLOCK, DONE };
struct Fibre {
  void* stack;
  State state;
  u32 tid[3], lanes;  // that it waits for
  u64 value;          // that it offers them
};

constexpr u32 WARP = 32, MOST_THREADS = 1024;
static Fibre fibres[MOST_THREADS], *running;
static const Kernel* launched;
static void *scheduler, **parameters;
static u64 exchanged[MOST_THREADS / WARP][WARP + 1];
static u32 n_votes;

// Saves the registers that a callee must keep, and goes on with another stack.
extern "C" void switch_stacks(void** from, void* to);
asm(R"(switch_stacks:
  push %rbx; push %rbp; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi); mov %rsi, %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbp; pop %rbx
  pop %rax; jmp *%rax)");

static void yield(State state) {
  running->state = state;
  switch_stacks(&running->stack, scheduler);
}

u32 sim_barrier(u32 vote) {
  running->value = vote;
  yield(State::AT_BLOCK);
  return n_votes;
}

const u64* sim_exchange(u32 lanes, u64 value) {
  running->lanes = lanes, running->value = value;
  yield(State::AT_WARP);
  return exchanged[(running - fibres) / WARP];
}

static void report(int status, u64 address) {
  fprintf(stderr, "The simulator has fault %d at %#lx in %s, block %u, thread %u.\n", status,
          address, launched->name.c_str(), sim.ctaid[0], sim.tid[0]);
  fault = status;
}

void sim_fault(int status, u64 address) { report(status, address), yield(State::DONE); }

void sim_outside(u64 address) {
  Dl_info target, kernel;
  dladdr((void*)launched->run, &kernel);
  if (!dladdr((void*)address, &target) || target.dli_fbase != kernel.dli_fbase)
    sim_fault(ILLEGAL_ADDRESS, address);
}

static void become(u32 thread) {
  std::copy_n(fibres[thread].tid, 3, sim.tid);
  sim.laneid = thread % WARP;
}

static void run_one_thread() { launched->run(parameters), yield(State::DONE); }

static void run_all_threads() {
  for (u32 thread = 0; thread < sim.ntid[0] * sim.ntid[1] * sim.ntid[2]; ++thread)
    become(thread), launched->run(parameters);
  yield(State::DONE);
}

// Lets the first set of lanes go on that has fully met, and says whether there was one.
static bool release_lanes(u32 first, u32 alive, u32 waiting) {
  Fibre* warp = fibres + first;
  for (u32 lane = 0; lane < WARP; ++lane) {
    const u32 wanted = warp[lane].lanes & alive;
    if (!(waiting >> lane & 1) || wanted & ~waiting) continue;
    u64* values = exchanged[first / WARP];
    values[WARP] = wanted;
    for (u32 other = 0; other < WARP; ++other)
      if (wanted >> other & 1) values[other] = warp[other].value, warp[other].state = State::READY;
    return true;
  }
  return false;
}

// Runs a warp until each lane is done, or at the block's barrier.
static void run_warp(u32 first, u32 n_lanes) {
  while (!fault) {
    u32 alive = 0, waiting = 0;
    for (u32 lane = 0; lane < n_lanes && !fault; ++lane) {
      running = fibres + first + lane;
      if (running->state == State::READY)
        become(first + lane), switch_stacks(&scheduler, running->stack);
      alive |= u32(running->state != State::DONE) << lane;
      waiting |= u32(running->state == State::AT_WARP) << lane;
    }
    if (!waiting || fault) return;
    if (!release_lanes(first, alive, waiting)) report(LAUNCH_FAILURE, 0);  // a deadlock
  }
}

static void run_block(u32 n_threads) {
  constexpr u64 STACK = (64 << 10) + 192;  // an odd size spreads the stacks over the cache
  static char* stacks = address_space(MOST_THREADS * STACK);
  const bool waits = launched->about[0];
  const u32 n_fibres = waits ? n_threads : 1;
  for (u32 fibre = 0; fibre < n_fibres; ++fibre) {
    void** top = (void**)(stacks + (fibre + 1) * STACK);
    top[-2] = (void*)(waits ? run_one_thread : run_all_threads);
    fibres[fibre].stack = top - 8;
    fibres[fibre].state = State::READY;
  }
  for (bool has_met = true; std::exchange(has_met, false) && !fault;) {
    for (u32 first = 0; first < n_fibres; first += WARP)
      run_warp(first, std::min(WARP, n_fibres - first));
    n_votes = 0;
    for (Fibre* fibre = fibres; fibre < fibres + n_fibres; ++fibre)
      if (fibre->state == State::AT_BLOCK)
        has_met = true, fibre->state = State::READY, n_votes += fibre->value != 0;
  }
}

struct Extent {
  u32 sizes[3];
  u64 volume() const { return (u64)sizes[0] * sizes[1] * sizes[2]; }
  void locate(u64 index, u32* place) const {
    for (u32 size : sizes) *place++ = index % size, index /= size;
  }
};

static void run_grid(Extent grid, Extent block) {
  std::copy_n(grid.sizes, 3, sim.nctaid);
  std::copy_n(block.sizes, 3, sim.ntid);
  for (u32 thread = 0; thread < block.volume(); ++thread) block.locate(thread, fibres[thread].tid);
  for (u64 index = 0; index < grid.volume() && !fault; ++index)
    grid.locate(index, sim.ctaid), run_block(block.volume());
}

API cuModuleLoadData(void** module, const char* ptx) {
  return (*module = simulator_build(ptx)) ? SUCCESS : INVALID_PTX;
}

API cuModuleUnload(void*) { return SUCCESS; }

API cuModuleGetFunction(Kernel** kernel, void* module, const char* name) {
  const auto* about = (const int*)dlsym(module, (std::string(name) + "_about").c_str());
  *kernel = new Kernel{name, (void (*)(void**))dlsym(module, name), about};
  return about ? SUCCESS : NOT_FOUND;
}

API cuLaunchKernel(Kernel* kernel, u32 grid_x, u32 grid_y, u32 grid_z, u32 block_x, u32 block_y,
                   u32 block_z, u32, Stream* stream, void** given, void**) {
  const Extent grid{grid_x, grid_y, grid_z}, block{block_x, block_y, block_z};
  if (!block.volume() || block.volume() > MOST_THREADS) return INVALID_VALUE;
  if (!grid.volume() || grid_x >> 31 || grid_y >> 16 || grid_z >> 16) return INVALID_VALUE;
  note(LAUNCHES);
  std::vector<std::vector<char>> copies;
  for (const int* size = kernel->about + 1; *size; ++size, ++given)
    copies.emplace_back((char*)*given, (char*)*given + *size);
  return enqueue(stream, [=, copies = std::move(copies), bit = 1 << device]() mutable {
    std::vector<void*> pointers;
    for (auto& copy : copies) pointers.push_back(copy.data());
    launched = kernel, parameters = pointers.data(), sim.device_bit = bit;
    run_grid(grid, block);
  });
}
