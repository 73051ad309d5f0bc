#include "gpu/cuda/gpu.h"

#include <algorithm>
#include <cstdint>
#include <map>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "gpu/cuda/enqueue.h"

namespace voxhub::gpu {

Gpu& Gpu::At(int index) {
  static absl::Mutex mutex(absl::kConstInit);
  // It is never destroyed, since the CUDA runtime may be gone by then.
  static auto& gpus = *new std::map<int, Gpu>;
  const absl::MutexLock lock(&mutex);
  return gpus.try_emplace(index, index).first->second;
}

void Gpu::Select() { Check(cudaSetDevice(index_), "be selected"); }

void Gpu::Check(cudaError_t error, absl::string_view action) {
  if (error == cudaSuccess) return;
  cudaGetLastError();  // Or this thread's next launch would get the blame.
  const std::string message =
      absl::StrCat("the GPU could not ", action, ": ", cudaGetErrorString(error));
  if (error == cudaErrorMemoryAllocation)
    throw OutOfDeviceMemory(message + "; use a larger voxel size, or --device cpu");
  // After a fault in a kernel, every call of the process fails.
  if (cudaDeviceSynchronize() != cudaSuccess) {
    const absl::MutexLock lock(&health_mutex_);
    health_.Update(absl::InternalError(message));
  }
  throw DeviceError(message);
}

absl::Status Gpu::health() const {
  const absl::MutexLock lock(&health_mutex_);
  return health_;
}

// The pool keeps what it has, and never makes a stream wait for another's memory.
void Gpu::SetUpPool() {
  cudaMemPool_t pool = nullptr;
  Check(cudaDeviceGetDefaultMemPool(&pool, index_), "find its memory pool");
  uint64_t kept_bytes = UINT64_MAX;
  int may_add_waits = 0;
  Check(cudaMemPoolSetAttribute(pool, cudaMemPoolAttrReleaseThreshold, &kept_bytes),
        "set up its memory pool");
  Check(cudaMemPoolSetAttribute(pool, cudaMemPoolReuseAllowInternalDependencies, &may_add_waits),
        "set up its memory pool");
  Check(cudaStreamCreateWithPriority(&frees_, cudaStreamNonBlocking, 0), "create a stream");
}

Stream& Gpu::TakeStream(Priority priority) {
  Select();
  Stream* stream = nullptr;
  {
    const absl::MutexLock lock(&mutex_);
    if (frees_ == nullptr) SetUpPool();
    const auto idle = std::ranges::find_if(
        streams_, [priority](const Stream& s) { return !s.is_taken && s.priority == priority; });
    stream = idle != streams_.end() ? &*idle : &streams_.emplace_back();
    stream->priority = priority;
    stream->is_taken = true;
  }
  absl::Cleanup give_back = [&] { ReturnStream(*stream); };
  Complete(*stream);
  std::move(give_back).Cancel();
  return *stream;
}

// Makes what a stream lacks, which is all for a new one.
void Gpu::Complete(Stream& stream) {
  if (stream.handle == nullptr) {
    int lowest = 0;
    int highest = 0;
    Check(cudaDeviceGetStreamPriorityRange(&lowest, &highest), "name its priorities");
    Check(cudaStreamCreateWithPriority(&stream.handle, cudaStreamNonBlocking,
                                       stream.priority == Priority::kHigh ? highest : lowest),
          "create a stream");
  }
  if (stream.before_free == nullptr)
    Check(cudaEventCreateWithFlags(&stream.before_free, cudaEventDisableTiming), "create an event");
  if (stream.staging == nullptr)
    Check(cudaMallocHost(&stream.staging, Stream::kStagingBytes), "pin host memory");
  if (stream.scratch == nullptr)
    Check(cudaMallocAsync(&stream.scratch, kScratchBytes, stream.handle), "allocate for a stream");
}

void Gpu::ReturnStream(Stream& stream) {
  // The next device writes to the staging memory at once.
  if (stream.has_work) cudaStreamSynchronize(stream.handle);
  stream.has_work = false;
  const absl::MutexLock lock(&mutex_);
  stream.is_taken = false;
}

Allocation Gpu::Allocate(size_t bytes, cudaStream_t stream) {
  void* start = nullptr;
  cudaError_t error = cudaMallocAsync(&start, bytes, stream);
  if (error == cudaErrorMemoryAllocation) {
    cudaGetLastError();
    Check(cudaStreamSynchronize(frees_), "free memory");
    error = cudaMallocAsync(&start, bytes, stream);
  }
  Check(error, absl::StrCat("allocate ", bytes >> 20, " MB more"));
  return {{start, [this](void* block) { Free(block); }}, DevicePtr<void>(start)};
}

// Any stream may have work on the memory, so a stream of its own frees it behind them all. No
// thread waits for that. An error shows at a device's next call.
void Gpu::Free(void* start) {
  cudaSetDevice(index_);
  const absl::MutexLock lock(&mutex_);
  for (const Stream& stream : streams_) {
    if (!stream.has_work) continue;
    cudaEventRecord(stream.before_free, stream.handle);
    cudaStreamWaitEvent(frees_, stream.before_free, 0);
  }
  cudaFreeAsync(start, frees_);
}

}  // namespace voxhub::gpu
