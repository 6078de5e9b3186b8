// Runs a launch thread by thread. Kernels are compiled with g++'s sanitizers but linked against
// the hooks below, so every load and store is checked for bounds and races, and every signed
// operation for overflow.
#include <csetjmp>
#include <cstdio>
#include <cstdlib>
#include <initializer_list>

#include "emulator.h"

Dim threadIdx, blockIdx, blockDim;

namespace {

struct Buffer {
  unsigned long long begin, end, is_writable;
  unsigned* visitors;  // for each 4 bytes: twice the last thread's number, plus one if it wrote
};

const unsigned SEVERAL_READERS = ~1u;
Buffer* buffers;
int n_buffers;
unsigned current;  // the running thread, counted from 1
char* stack_top;
char message[160];
std::jmp_buf escape;

[[noreturn]] void fail(const char* problem, long long detail) {
  std::snprintf(message, sizeof message, "%s %lld (block %u, thread %u)", problem, detail,
                blockIdx.x, threadIdx.x);
  std::longjmp(escape, 1);
}

void touch(void* pointer, unsigned size, bool writes) {
  const auto address = reinterpret_cast<unsigned long long>(pointer);
  for (int index = 0; index < n_buffers; ++index) {
    const Buffer& buffer = buffers[index];
    if (address < buffer.begin || address + size > buffer.end) continue;
    if (!buffer.is_writable) {
      if (writes) fail("write to read-only array", index);
      return;
    }
    unsigned& visitor = buffer.visitors[(address - buffer.begin) / 4];
    const bool is_foreign = visitor != 0 && visitor / 2 != current;
    if (is_foreign && (writes || visitor % 2)) fail("data race on array", index);
    visitor = is_foreign ? SEVERAL_READERS : 2 * current | (visitor % 2) | writes;
    return;
  }
  if (pointer > __builtin_frame_address(0) && pointer < stack_top) return;
  for (Dim* dim : {&threadIdx, &blockIdx, &blockDim})
    if (pointer == dim) return;
  fail(writes ? "out-of-bounds write of size" : "out-of-bounds read of size", size);
}

}  // namespace

#define ACCESS(size)                                        \
  void __tsan_read##size(void* p) { touch(p, size, false); } \
  void __tsan_write##size(void* p) { touch(p, size, true); }
#define UNDEFINED(kind) \
  void __ubsan_handle_##kind(char* site) { fail(#kind " at line", *(unsigned*)(site + 8)); }

extern "C" {
ACCESS(1) ACCESS(2) ACCESS(4) ACCESS(8) ACCESS(16)
UNDEFINED(add_overflow) UNDEFINED(sub_overflow) UNDEFINED(mul_overflow) UNDEFINED(negate_overflow)
UNDEFINED(divrem_overflow) UNDEFINED(shift_out_of_bounds) UNDEFINED(float_cast_overflow)
void __tsan_init() {}
void __tsan_func_entry() {}
void __tsan_func_exit() {}

// Returns null, or what went wrong.
const char* launch(void (*kernel)(unsigned long long*), unsigned long long* values, Buffer* arrays,
                   int n_arrays, unsigned n_blocks, unsigned block_size) {
  buffers = arrays, n_buffers = n_arrays, blockDim.x = block_size, current = 0;
  stack_top = static_cast<char*>(__builtin_frame_address(0));
  if (setjmp(escape)) return message;
  for (blockIdx.x = 0; blockIdx.x < n_blocks; ++blockIdx.x)
    for (threadIdx.x = 0; threadIdx.x < block_size; ++threadIdx.x) {
      ++current;
      kernel(values);
    }
  return nullptr;
}
}
