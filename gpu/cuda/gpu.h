#pragma once

#include <cuda_runtime_api.h>

#include <atomic>
#include <cstddef>
#include <list>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "absl/synchronization/mutex.h"
#include "gpu/device.h"

namespace voxhub::gpu {

enum class Priority { kNormal, kHigh };

// A stream is costly to make, with its pinned memory, so one device after another uses it.
struct Stream {
  // This holds the depth and colour of a 640x480 frame, so that its uploads never wait.
  static constexpr size_t kStagingBytes = 4 << 20;

  Priority priority = Priority::kNormal;
  cudaStream_t handle = nullptr;
  cudaEvent_t before_free = nullptr;
  void* staging = nullptr;
  void* scratch = nullptr;  // See Enqueue.
  bool is_taken = false;
  std::atomic<bool> has_work = false;  // Its device sets it before it queues any.
};

// This is what the devices of one GPU share: its streams, its memory pool and its health. It lasts
// as long as the process. Any thread may call it.
class Gpu {
 public:
  static Gpu& At(int index);

  // CUDA's current GPU belongs to the calling thread, and any thread may use a device. So each call
  // that allocates, enqueues or launches begins with this.
  void Select();
  // Throws DeviceError, and notes whether the error is fatal.
  void Check(cudaError_t error, absl::string_view action);
  absl::Status health() const;

  Stream& TakeStream(Priority priority);
  void ReturnStream(Stream& stream);

  // The memory is ready for what is queued on `stream` afterwards.
  Allocation Allocate(size_t bytes, cudaStream_t stream);

  explicit Gpu(int index) : index_(index) {}

 private:
  void SetUpPool() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Complete(Stream& stream);
  void Free(void* start);

  const int index_;
  absl::Mutex mutex_;
  std::list<Stream> streams_ ABSL_GUARDED_BY(mutex_);
  cudaStream_t frees_ = nullptr;  // It is made before the first stream is taken.
  mutable absl::Mutex health_mutex_;
  absl::Status health_ ABSL_GUARDED_BY(health_mutex_);
};

}  // namespace voxhub::gpu
