#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <memory>

#include "gpu/device.h"

namespace voxhub::gpu {

// The half of the CUDA device that needs the CUDA runtime: a stream, memory and transfers.
class Stream : public Device {
 public:
  explicit Stream(int gpu_index);
  ~Stream() override;

  Allocation Allocate(size_t bytes) final;
  void Zero(DevicePtr<void> to, size_t bytes) final;
  void Copy(DevicePtr<void> to, DevicePtr<const void> from, size_t bytes) final;
  void Upload(DevicePtr<void> to, const void* from, Rows rows) final;
  void Download(void* to, DevicePtr<const void> from, Rows rows) final;
  void Wait() final;

 protected:
  // CUDA's current GPU belongs to the calling thread, and any thread may use a device. So each call
  // that allocates, enqueues or launches begins with this.
  void Select() const;
  cudaStream_t handle() const { return handle_; }

 private:
  // Pinned memory that no transfer under way is using.
  char* Stage(size_t bytes);

  const int gpu_index_;
  cudaStream_t handle_ = nullptr;
  std::unique_ptr<void, cudaError_t (*)(void*)> staging_{nullptr, cudaFreeHost};
  size_t staged_bytes_ = 0;
};

}  // namespace voxhub::gpu
