#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <mutex>
#include <utility>
#include <vector>

#include "tests/gpu/stand_in/device_memory.h"
#include "tests/gpu/stand_in/stand_in.h"

// An event is the place after so many operations of a stream.
struct CUevent_st {  // NOLINT(readability-identifier-naming)
  cudaStream_t stream = nullptr;
  size_t operation_count = 0;
};

struct CUstream_st {  // NOLINT(readability-identifier-naming)
  struct Operation {
    std::function<void()> work;
    CUevent_st after;
  };

  CUevent_st End() { return {this, done_count + held.size()}; }

  int gpu = 0;
  int priority = 0;
  std::deque<Operation> held;
  size_t done_count = 0;
};

namespace voxhub::gpu::stand_in {
namespace {

constexpr int kGpuCount = 4;

thread_local Counts counts;
thread_local int selected_gpu = 0;

Faults FaultsOfEnvironment() {
  Faults faults{.skips_blocks = std::getenv("STAND_IN_SKIPS_BLOCKS") != nullptr};
  if (const char* launch = std::getenv("STAND_IN_FATAL_LAUNCH"))
    faults.fatal_launch = std::stoull(launch);
  return faults;
}

struct Machine {
  void RunUntil(const CUevent_st& event) {
    cudaStream_t stream = event.stream;
    while (stream != nullptr && stream->done_count < event.operation_count) {
      const CUstream_st::Operation operation = std::move(stream->held.front());
      RunUntil(operation.after);
      stream->held.pop_front();
      ++stream->done_count;
      if (operation.work && errors[stream->gpu] == cudaSuccess) operation.work();
    }
  }

  // Some of the other streams get ahead by chance, in any order.
  cudaError_t Synchronize(cudaStream_t stream) {
    std::vector<CUevent_st> ends;
    for (CUstream_st& other : streams) {
      if (!other.held.empty() && random() % 4 == 0)
        ends.push_back({&other, other.done_count + 1 + random() % other.held.size()});
    }
    std::shuffle(ends.begin(), ends.end(), random);
    ends.push_back(stream->End());
    memory.SetOpen(true);
    for (const CUevent_st& end : ends) RunUntil(end);
    memory.SetOpen(false);
    return errors[stream->gpu];
  }

  cudaError_t Hold(cudaStream_t stream, CUstream_st::Operation operation) {
    if (stream->gpu != selected_gpu) return cudaErrorInvalidResourceHandle;
    counts.last_priority = stream->priority;
    stream->held.push_back(std::move(operation));
    return errors[stream->gpu];
  }

  // A transfer faults if its memory was freed before it runs.
  bool Touch(cudaStream_t stream, const void* first, size_t bytes) {
    if (!memory.Holds(first, bytes, stream->gpu)) errors[stream->gpu] = cudaErrorIllegalAddress;
    return errors[stream->gpu] == cudaSuccess;
  }

  std::mutex mutex;
  Faults faults = FaultsOfEnvironment();
  size_t launch_count = 0;
  std::array<cudaError_t, kGpuCount> errors{};
  std::deque<CUstream_st> streams;
  DeviceMemory memory;
  std::minstd_rand random;
};

// It holds the lock of the one machine.
class Locked {
 public:
  Machine* operator->() const { return &machine(); }
  static Machine& machine() {
    static Machine& machine = *new Machine;
    return machine;
  }

 private:
  const std::lock_guard<std::mutex> lock_{machine().mutex};
};

}  // namespace

Counts TakeCounts() { return std::exchange(counts, {}); }
void CountRun(const Launch& launch) { ++counts.runs[launch.index()]; }
size_t UsedBytes(int gpu) { return Locked()->memory.used_bytes(gpu); }

void SetFaults(const Faults& faults) {
  const Locked machine;
  machine->faults = faults;
  machine->launch_count = 0;
}

cudaError_t EnqueueKernel(cudaStream_t stream, Kernel kernel) {
  ++counts.launches;
  return Locked()->Hold(stream, {[stream, kernel = std::move(kernel)] {
                          Machine& machine = Locked::machine();
                          if (machine.launch_count++ != machine.faults.fatal_launch)
                            return kernel(machine.random, machine.faults);
                          machine.errors[stream->gpu] = cudaErrorIllegalAddress;
                        }});
}

}  // namespace voxhub::gpu::stand_in

using voxhub::gpu::stand_in::counts;
using voxhub::gpu::stand_in::kGpuCount;
using voxhub::gpu::stand_in::Locked;
using voxhub::gpu::stand_in::selected_gpu;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
cudaError_t cudaMallocAsync(void** start, size_t bytes, cudaStream_t stream) {
  const Locked machine;
  if (machine->memory.used_bytes(stream->gpu) + bytes > machine->faults.memory_bytes)
    return cudaErrorMemoryAllocation;
  void* block = *start = machine->memory.Allocate(bytes, stream->gpu);
  if (block == nullptr) return cudaErrorMemoryAllocation;
  ++counts.pool_allocations;
  return machine->Hold(stream, {[block] { Locked::machine().memory.FillWithGarbage(block); }});
}

cudaError_t cudaFreeAsync(void* start, cudaStream_t stream) {
  return Locked()->Hold(stream, {[start] { Locked::machine().memory.Free(start); }});
}

cudaError_t cudaMallocHost(void** start, size_t bytes) {
  ++counts.driver_allocations;
  *start = std::memset(std::malloc(bytes), 0xcd, bytes);
  return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* to, int value, size_t bytes, cudaStream_t stream) {
  return Locked()->Hold(stream, {[=] {
                          if (Locked::machine().Touch(stream, to, bytes))
                            std::memset(to, value, bytes);
                        }});
}

cudaError_t cudaMemcpy2DAsync(void* to, size_t to_pitch, const void* from, size_t from_pitch,
                              size_t bytes, size_t rows, cudaMemcpyKind kind, cudaStream_t stream) {
  if (to_pitch < bytes || from_pitch < bytes) return cudaErrorInvalidPitchValue;
  if (kind == cudaMemcpyHostToDevice) counts.uploaded_bytes += bytes * rows;
  if (kind == cudaMemcpyDeviceToHost) counts.downloaded_bytes += bytes * rows;
  const auto copy = [=] {
    const auto touch = [&](const void* first, size_t pitch) {
      return Locked::machine().Touch(stream, first, (rows - 1) * pitch + bytes);
    };
    if (kind != cudaMemcpyDeviceToHost && !touch(to, to_pitch)) return;
    if (kind != cudaMemcpyHostToDevice && !touch(from, from_pitch)) return;
    for (size_t row = 0; row < rows; ++row) {
      std::memcpy(static_cast<char*>(to) + row * to_pitch,
                  static_cast<const char*>(from) + row * from_pitch, bytes);
    }
  };
  return Locked()->Hold(stream, {copy});
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  return cudaMemcpy2DAsync(to, bytes, from, bytes, bytes, 1, kind, stream);
}

cudaError_t cudaStreamCreateWithPriority(cudaStream_t* stream, unsigned /*flags*/, int priority) {
  ++counts.driver_allocations;
  *stream = &Locked()->streams.emplace_back(CUstream_st{selected_gpu, priority});
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  ++counts.waits;
  const Locked machine;
  return machine->faults.skips_host_waits ? cudaSuccess : machine->Synchronize(stream);
}

cudaError_t cudaDeviceSynchronize() {
  const Locked machine;
  for (CUstream_st& stream : machine->streams) machine->Synchronize(&stream);
  return machine->errors[selected_gpu];
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned /*flags*/) {
  *event = new CUevent_st;
  return cudaSuccess;
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
  delete event;
  return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  const Locked machine;
  *event = stream->End();
  return machine->errors[stream->gpu];
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned /*flags*/) {
  const Locked machine;
  return machine->faults.skips_event_waits ? cudaSuccess : machine->Hold(stream, {{}, *event});
}

cudaError_t cudaSetDevice(int index) {
  if (index >= kGpuCount) return cudaErrorInvalidDevice;
  selected_gpu = index;
  return cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* gpu, int index) {
  if (index >= kGpuCount) return cudaErrorInvalidDevice;
  std::snprintf(gpu->name, sizeof(gpu->name), "stand-in %d", index);
  gpu->major = 9;
  gpu->memoryPoolsSupported = 1;
  return cudaSuccess;
}

cudaError_t cudaMemGetInfo(size_t* free_bytes, size_t* total_bytes) {
  const Locked machine;
  *total_bytes = machine->faults.memory_bytes;
  *free_bytes = *total_bytes - machine->memory.used_bytes(selected_gpu);
  return cudaSuccess;
}

cudaError_t cudaDeviceGetStreamPriorityRange(int* lowest, int* highest) {
  *lowest = 0;
  *highest = -5;
  return cudaSuccess;
}

cudaError_t cudaDeviceGetDefaultMemPool(cudaMemPool_t* /*pool*/, int /*gpu*/) {
  return cudaSuccess;
}
cudaError_t cudaMemPoolSetAttribute(cudaMemPool_t /*pool*/, cudaMemPoolAttr /*attribute*/,
                                    void* /*value*/) {
  return cudaSuccess;
}

cudaError_t cudaRuntimeGetVersion(int* version) {
  *version = CUDART_VERSION;
  return cudaSuccess;
}
cudaError_t cudaDriverGetVersion(int* version) { return cudaRuntimeGetVersion(version); }
cudaError_t cudaGetLastError() { return cudaSuccess; }

const char* cudaGetErrorString(cudaError_t error) {
  if (error == cudaErrorMemoryAllocation) return "out of memory";
  return error == cudaErrorIllegalAddress ? "an illegal memory access" : "an invalid argument";
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
