// The devices' memory, pinned memory, and copies. New memory has all bits set: NaN, or -1.
#include "simulator.h"

using Allocations = std::map<char*, u64>;  // sizes by address
static Allocations &on_devices = *new Allocations, &pinned = *new Allocations;
static s64 used[MOST_DEVICES];
constexpr u64 PAGE = 4096, MOST_POISONED = 1 << 28;

static bool holds(const Allocations& allocations, char* start, u64 size = 1) {
  auto next = allocations.upper_bound(start);
  return next != allocations.begin() && (--next, start + size <= next->first + next->second);
}

static u8* owner_of(char* memory) { return sim.owners + ((memory - sim.arena) >> GRANULE_BITS); }
static int device_of(char* memory) { return *owner_of(memory) >> 1; }

static void set_owner(char* memory, u64 size, u8 bit) {
  memset(owner_of(memory), bit, ((size - 1) >> GRANULE_BITS) + 1);
}

API cudaMalloc(char** memory, u64 size) {
  LOCKED;
  OwnTime own_time;
  if (!sim.arena) {
    sim.arena = address_space(ARENA_BYTES);
    sim.owners = (u8*)address_space(ARENA_BYTES >> GRANULE_BITS);
  }
  if (!size) return *memory = nullptr, SUCCESS;
  const u64 room = std::max<s64>(simulator_settings.capacity - used[device], 0);
  if (size > room) return OUT_OF_MEMORY;
  *memory = sim.arena;
  for (auto [start, length] : on_devices) {  // the first gap, with a page of no one's around it
    if (*memory + size + 2 * PAGE <= start) break;
    *memory = start + (length + 2 * PAGE - 1) / PAGE * PAGE;
  }
  on_devices[*memory] = size;
  used[device] += size;
  memset(*memory, 0xFF, std::min(size, MOST_POISONED));
  set_owner(*memory, size, 1 << device);
  return fault;
}

API cudaFree(char* memory) {
  LOCKED;
  if (!on_devices.count(memory)) return memory ? INVALID_VALUE : SUCCESS;
  OwnTime own_time;
  drain_all();
  const u64 size = on_devices.extract(memory).mapped();
  used[device_of(memory)] -= size;
  set_owner(memory, size, 0);
  madvise(memory, size, MADV_DONTNEED);
  return SUCCESS;
}

API cudaMemGetInfo(s64* free, s64* total) {
  *total = simulator_settings.capacity;
  return *free = std::max<s64>(*total - used[device], 0), SUCCESS;
}

// Managed memory is plain memory, and the asynchronous pool keeps nothing idle.
struct Pool { u64 release_threshold; };
static Pool pools[MOST_DEVICES];
API cudaMallocManaged(char** memory, u64 size, u32) { return cudaMalloc(memory, size); }
API cudaMallocAsync(char** memory, u64 size, Stream*) { return cudaMalloc(memory, size); }
API cudaFreeAsync(char* memory, Stream*) { return cudaFree(memory); }
API cudaDeviceGetMemPool(Pool** pool, int index) { return *pool = pools + index, SUCCESS; }
API cudaDeviceSetMemPool(int, Pool*) { return SUCCESS; }
API cudaMemPoolTrimTo(Pool*, u64) { return SUCCESS; }
API cudaMemPoolSetAttribute(Pool* pool, int, u64* value) { return *pool = {*value}, SUCCESS; }

API cudaMemPoolGetAttribute(Pool* pool, int attribute, u64* value) {
  constexpr int RELEASE_THRESHOLD = 4;
  return *value = attribute == RELEASE_THRESHOLD ? pool->release_threshold : used[device], SUCCESS;
}

API cudaHostAlloc(char** memory, u64 size, u32) {
  note(PINNED, size);
  LOCKED;
  OwnTime own_time;
  pinned[*memory = address_space(size)] = size;
  memset(*memory, 0xFF, size);
  return SUCCESS;
}

API cudaFreeHost(char* memory) {
  LOCKED;
  drain_all();
  return munmap(memory, pinned.extract(memory).mapped());
}

struct PointerAttributes {
  enum { UNREGISTERED, HOST, DEVICE } type;
  int device;
  void *on_device, *on_host;
};

API cudaPointerGetAttributes(PointerAttributes* found, char* memory) {
  LOCKED;
  if (holds(on_devices, memory)) *found = {found->DEVICE, device_of(memory), memory, nullptr};
  else if (holds(pinned, memory)) *found = {found->HOST, device, memory, memory};
  else *found = {found->UNREGISTERED, -2, nullptr, memory};
  return SUCCESS;
}

// Records a download, or fills its target with the one that was recorded in its turn.
static int taped(char* target, u64 size, Stream* stream) {
  static auto& tape = *new std::deque<std::string>;
  OwnTime own_time;
  drain(queue_of(stream));
  if (simulator_settings.tape == Settings::RECORDING) return tape.emplace_back(target, size), fault;
  if (tape.empty() || tape.front().size() != size) return INVALID_VALUE;
  tape.front().copy(target, size), tape.pop_front();
  return fault;
}

enum Direction { WITHIN_HOST, TO_DEVICE, TO_HOST, WITHIN_DEVICES, INFERRED };

API cudaMemcpyAsync(char* target, char* source, u64 size, int given, Stream* stream) {
  if (!size) return SUCCESS;
  LOCKED;
  const int direction = holds(on_devices, target, size) + 2 * holds(on_devices, source, size);
  if (given != INFERRED && given != direction) return INVALID_VALUE;
  if (direction == TO_DEVICE) note(UPLOADS), note(UPLOADED, size);
  if (direction == TO_HOST) note(DOWNLOADS), note(DOWNLOADED, size);
  if (direction == WITHIN_DEVICES) note(COPIED, size);
  if (direction <= TO_DEVICE && !holds(pinned, source, size))  // pageable memory is read at once
    return enqueue(stream, [target, copy = std::string(source, size)] { copy.copy(target, ~0ul); });
  // In the null stream, a copy between devices follows all earlier work on both, and precedes all
  // later work (CUDA C++ Programming Guide, "Peer-to-Peer Memory Copy").
  const bool joins_devices = direction == WITHIN_DEVICES && (u64)stream < 2 &&
                             device_of(target) != device_of(source);
  if (joins_devices) drain_all();
  enqueue(stream, [=] { memmove(target, source, size); });
  if (direction == TO_HOST && simulator_settings.tape) return taped(target, size, stream);
  const bool is_to_pageable = direction % 2 == 0 && !holds(pinned, target, size);
  return joins_devices || is_to_pageable ? drain(queue_of(stream)) : fault;
}

API cudaMemcpy(char* target, char* source, u64 size, int direction) {
  const int status = cudaMemcpyAsync(target, source, size, direction, nullptr);
  return status ? status : cudaStreamSynchronize(nullptr);
}

API cudaMemcpyPeerAsync(char* target, int, char* source, int, u64 size, Stream* stream) {
  return cudaMemcpyAsync(target, source, size, WITHIN_DEVICES, stream);
}

API cudaMemcpyPeer(char* target, int, char* source, int, u64 size) {
  return cudaMemcpy(target, source, size, WITHIN_DEVICES);
}

API cudaMemsetAsync(char* memory, int value, u64 size, Stream* stream) {
  note(COPIED, size / 2);  // it only writes
  LOCKED;
  if (size && !holds(on_devices, memory, size)) return INVALID_VALUE;
  return enqueue(stream, [=] { memset(memory, value, size); });
}

API cudaMemset(char* memory, int value, u64 size) {
  return cudaMemsetAsync(memory, value, size, nullptr);
}
