#include "gpu/cuda/stream.h"

#include <algorithm>
#include <cstring>

#include "absl/strings/str_cat.h"
#include "gpu/cuda/cuda_device.h"
#include "gpu/kernels/access.h"

namespace voxhub::gpu {
namespace {

// Holds the depth and colour of a 640x480 frame, so that its uploads never wait.
constexpr size_t kStagingBytes = 4 << 20;
// Turing, the oldest that is compiled for.
constexpr int kMinComputeCapability = 75;

void Check(cudaError_t error, absl::string_view action) {
  if (error == cudaSuccess) return;
  cudaGetLastError();  // Or Thrust would blame it on this thread's next kernel.
  throw DeviceError(absl::StrCat(
      "the GPU could not ", action, ": ", cudaGetErrorString(error),
      error == cudaErrorMemoryAllocation ? "; use a larger voxel size, or --device cpu" : ""));
}

// Cuts a transfer into pieces that fit the staging buffer: whole rows, or parts of a long one.
template <typename Transfer>
void ForEachPiece(const Rows& rows, const Transfer& transfer) {
  if (rows.bytes == 0) return;
  const size_t rows_at_once = std::max<size_t>(kStagingBytes / rows.bytes, 1);
  for (size_t row = 0; row < rows.count; row += rows_at_once) {
    for (size_t byte = 0; byte < rows.bytes; byte += kStagingBytes) {
      Rows piece{std::min(rows.bytes - byte, kStagingBytes),
                 std::min(rows.count - row, rows_at_once)};
      if (piece.count > 1) piece.device_pitch = rows.device_pitch;
      transfer(row * rows.bytes + byte, row * rows.device_pitch + byte, piece);
    }
  }
}

}  // namespace

absl::StatusOr<std::string> FindCudaGpu(int index) {
  cudaDeviceProp gpu{};
  if (const cudaError_t error = cudaGetDeviceProperties(&gpu, index); error != cudaSuccess) {
    return absl::FailedPreconditionError(
        error == cudaErrorInsufficientDriver
            ? "there is no NVIDIA driver, or it is too old"
            : absl::StrCat("CUDA finds no GPU (", cudaGetErrorString(error), ")"));
  }
  if (10 * gpu.major + gpu.minor < kMinComputeCapability) {
    return absl::FailedPreconditionError(
        absl::StrCat("the ", gpu.name, " is too old; compute capability 7.5 is needed"));
  }
  return gpu.name;
}

void Stream::Select() const { Check(cudaSetDevice(gpu_index_), "be selected"); }

Stream::Stream(int gpu_index) : gpu_index_(gpu_index) {
  Select();
  Check(cudaStreamCreateWithFlags(&handle_, cudaStreamNonBlocking), "create a stream");
}

Stream::~Stream() {
  cudaStreamSynchronize(handle_);
  cudaStreamDestroy(handle_);
}

Allocation Stream::Allocate(size_t bytes) {
  Select();
  void* start = nullptr;
  Check(cudaMalloc(&start, bytes), absl::StrCat("allocate ", bytes >> 20, " MB more"));
  Allocation allocation{{start, cudaFree}, DevicePtr<void>(start)};
  Zero(allocation.start, bytes);
  return allocation;
}

void Stream::Zero(DevicePtr<void> to, size_t bytes) {
  Select();
  Check(cudaMemsetAsync(KernelAccess::Raw(to), 0, bytes, handle_), "clear memory");
}

void Stream::Copy(DevicePtr<void> to, DevicePtr<const void> from, size_t bytes) {
  Select();
  Check(cudaMemcpyAsync(KernelAccess::Raw(to), KernelAccess::Raw(from), bytes,
                        cudaMemcpyDeviceToDevice, handle_),
        "copy memory");
}

void Stream::Upload(DevicePtr<void> to, const void* from, Rows rows) {
  Select();
  ForEachPiece(rows, [&](size_t host_offset, size_t device_offset, const Rows& piece) {
    char* staged = Stage(piece.bytes * piece.count);
    std::memcpy(staged, static_cast<const char*>(from) + host_offset, piece.bytes * piece.count);
    Check(cudaMemcpy2DAsync(KernelAccess::Raw(to.As<char>() + device_offset), piece.device_pitch,
                            staged, piece.bytes, piece.bytes, piece.count, cudaMemcpyHostToDevice,
                            handle_),
          "take an upload");
  });
}

void Stream::Download(void* to, DevicePtr<const void> from, Rows rows) {
  Select();
  ForEachPiece(rows, [&](size_t host_offset, size_t device_offset, const Rows& piece) {
    char* staged = Stage(piece.bytes * piece.count);
    Check(cudaMemcpy2DAsync(
              staged, piece.bytes, KernelAccess::Raw(from.As<const char>() + device_offset),
              piece.device_pitch, piece.bytes, piece.count, cudaMemcpyDeviceToHost, handle_),
          "return a result");
    Wait();
    std::memcpy(static_cast<char*>(to) + host_offset, staged, piece.bytes * piece.count);
  });
}

void Stream::Wait() {
  Check(cudaStreamSynchronize(handle_), "finish its work");
  staged_bytes_ = 0;
}

char* Stream::Stage(size_t bytes) {
  if (!staging_) {
    void* pinned = nullptr;
    Check(cudaMallocHost(&pinned, kStagingBytes), "pin host memory");
    staging_.reset(pinned);
  }
  if (staged_bytes_ + bytes > kStagingBytes) Wait();
  staged_bytes_ += bytes;
  return static_cast<char*>(staging_.get()) + staged_bytes_ - bytes;
}

}  // namespace voxhub::gpu
