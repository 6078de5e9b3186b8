// Which devices there are. Each is like an RTX 4090, and cannot read the other's memory.
#include "simulator.h"

API cudaDriverGetVersion(int* version) { return *version = simulator_settings.driver, SUCCESS; }

API cudaGetDeviceCount(int* count) {
  if (simulator_settings.driver < 12000) return OLD_DRIVER;
  return (*count = simulator_settings.n_devices) ? SUCCESS : NO_DEVICE;
}

API cudaGetDevice(int* index) { return *index = device, SUCCESS; }

API cudaSetDevice(int index) {
  return index < 0 || index >= MOST_DEVICES ? INVALID_DEVICE : (device = index, SUCCESS);
}

API cudaGetLastError() { return SUCCESS; }
API cudaDeviceCanAccessPeer(int* can, int, int) { return *can = false, SUCCESS; }

API cudaDeviceGetAttribute(int* value, int attribute, int) {
  switch (attribute) {
    case 1: return *value = 1024, SUCCESS;  // threads in a block
    case 8: return *value = SHARED_BYTES, SUCCESS;
    case 10: return *value = 32, SUCCESS;    // threads in a warp
    case 16: return *value = 128, SUCCESS;   // multiprocessors
    case 39: return *value = 1536, SUCCESS;  // threads on each
    case 75: return *value = 8, SUCCESS;     // compute capability, major
    case 76: return *value = 9, SUCCESS;     // and minor
    case 115: return *value = true, SUCCESS;  // it has memory pools
  }
  return *value = 0, SUCCESS;
}

// The start of cudaDeviceProp, on which CUDA 12 and 13 agree.
struct Properties {
  char name[256], identity[32];
  s64 memory, shared_bytes;
  int registers, warp_size;
  s64 pitch;
  int block_size, unused[9], major, minor;
  char rest[640];
};

API cudaGetDeviceProperties(Properties* properties, int) {
  *properties = {.name = "Simulator", .memory = simulator_settings.capacity, .warp_size = 32,
                 .block_size = 1024, .major = 8, .minor = 9};
  return SUCCESS;
}

API cudaGetDeviceProperties_v2(Properties* properties, int index) {
  return cudaGetDeviceProperties(properties, index);
}

API cuCtxGetCurrent(u64* context) { return *context = 1 + device, SUCCESS; }
API cuCtxGetDevice(int* index) { return cudaGetDevice(index); }
API cuGetErrorString(int, const char** text) { return *text = "from the simulator", SUCCESS; }

API cuGetErrorName(int status, const char** name) {
  return *name = strdup(("CUDA_ERROR_" + std::to_string(status)).c_str()), SUCCESS;
}
