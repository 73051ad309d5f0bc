#include "gpu/cuda/cuda_device.h"

#include <algorithm>
#include <cstring>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "gpu/cuda/enqueue.h"
#include "gpu/cuda/gpu.h"
#include "gpu/kernels/access.h"

namespace voxhub::gpu {
namespace {

constexpr size_t kStagingBytes = Stream::kStagingBytes;

// Cuts a transfer into pieces that fit the staging buffer: whole rows, or parts of a long one.
template <typename Move>
void ForEachPiece(const Rows& rows, const Move& move) {
  if (rows.bytes == 0) return;
  const size_t rows_at_once = std::max<size_t>(kStagingBytes / rows.bytes, 1);
  for (size_t row = 0; row < rows.count; row += rows_at_once) {
    for (size_t byte = 0; byte < rows.bytes; byte += kStagingBytes) {
      Rows piece{std::min(rows.bytes - byte, kStagingBytes),
                 std::min(rows.count - row, rows_at_once)};
      if (piece.count > 1) piece.device_pitch = rows.device_pitch;
      move(row * rows.bytes + byte, row * rows.device_pitch + byte, piece);
    }
  }
}

class CudaDevice final : public Device {
 public:
  explicit CudaDevice(int index)
      : gpu_(Gpu::At(index)), stream_(&gpu_.TakeStream(Priority::kNormal)) {}
  ~CudaDevice() override { gpu_.ReturnStream(*stream_); }

  Allocation Allocate(size_t bytes) override {
    Allocation allocation = gpu_.Allocate(bytes, Queue());
    Zero(allocation.start, bytes);
    return allocation;
  }

  void Zero(DevicePtr<void> to, size_t bytes) override {
    gpu_.Check(cudaMemsetAsync(KernelAccess::Raw(to), 0, bytes, Queue()), "clear memory");
  }

  void Copy(DevicePtr<void> to, DevicePtr<const void> from, size_t bytes) override {
    gpu_.Check(cudaMemcpyAsync(KernelAccess::Raw(to), KernelAccess::Raw(from), bytes,
                               cudaMemcpyDeviceToDevice, Queue()),
               "copy memory");
  }

  void Upload(DevicePtr<void> to, const void* from, Rows rows) override {
    ForEachPiece(rows, [&](size_t host_offset, size_t device_offset, const Rows& piece) {
      char* staged = Stage(piece.bytes * piece.count);
      std::memcpy(staged, static_cast<const char*>(from) + host_offset, piece.bytes * piece.count);
      gpu_.Check(cudaMemcpy2DAsync(KernelAccess::Raw(to.As<char>() + device_offset),
                                   piece.device_pitch, staged, piece.bytes, piece.bytes,
                                   piece.count, cudaMemcpyHostToDevice, Queue()),
                 "take an upload");
    });
  }

  void DownloadAll(std::span<const Transfer> transfers) override {
    const absl::Cleanup forget_on_failure = [this] { arrivals_.clear(); };
    for (const Transfer& transfer : transfers) {
      ForEachPiece(transfer.rows, [&](size_t host_offset, size_t device_offset, const Rows& piece) {
        const size_t bytes = piece.bytes * piece.count;
        char* staged = Stage(bytes);
        const char* from = KernelAccess::Raw(transfer.from.As<const char>() + device_offset);
        gpu_.Check(cudaMemcpy2DAsync(staged, piece.bytes, from, piece.device_pitch, piece.bytes,
                                     piece.count, cudaMemcpyDeviceToHost, Queue()),
                   "return a result");
        arrivals_.push_back({static_cast<char*>(transfer.to) + host_offset, {staged, bytes}});
      });
    }
    Wait();
  }

  void Run(const Launch& launch) override {
    gpu_.Check(Enqueue(launch, DevicePtr<void>(stream_->scratch), Queue()), "launch a kernel");
  }

  void Wait() override {
    if (!stream_->has_work) return;
    gpu_.Select();
    gpu_.Check(cudaStreamSynchronize(stream_->handle), "finish its work");
    stream_->has_work = false;
    for (const auto& [to, staged] : arrivals_) std::ranges::copy(staged, to);
    arrivals_.clear();
    staged_bytes_ = 0;
  }

  void Signal(Fence& fence) override {
    cudaStream_t stream = Queue();
    if (!fence) {
      cudaEvent_t event = nullptr;
      gpu_.Check(cudaEventCreateWithFlags(&event, cudaEventDisableTiming), "create an event");
      fence.reset(event, cudaEventDestroy);
    }
    gpu_.Check(cudaEventRecord(static_cast<cudaEvent_t>(fence.get()), stream), "record an event");
  }

  void Await(const Fence& fence) override {
    if (!fence) return;
    gpu_.Check(cudaStreamWaitEvent(Queue(), static_cast<cudaEvent_t>(fence.get()), 0),
               "await an event");
  }

  void Prioritize() override {
    Wait();
    gpu_.ReturnStream(*std::exchange(stream_, &gpu_.TakeStream(Priority::kHigh)));
  }

 private:
  // A download lies in the staging memory until the next wait.
  struct Arrival {
    char* to = nullptr;
    std::span<const char> staged;
  };

  // Returns the stream, for work that is about to be queued.
  cudaStream_t Queue() {
    gpu_.Select();
    stream_->has_work = true;
    return stream_->handle;
  }

  // Returns pinned memory that no transfer under way is using.
  char* Stage(size_t bytes) {
    if (staged_bytes_ + bytes > kStagingBytes) Wait();
    return static_cast<char*>(stream_->staging) +
           std::exchange(staged_bytes_, staged_bytes_ + bytes);
  }

  Gpu& gpu_;
  Stream* stream_;
  size_t staged_bytes_ = 0;
  std::vector<Arrival> arrivals_;
};

}  // namespace

std::unique_ptr<Device> MakeCudaDevice(int index) { return std::make_unique<CudaDevice>(index); }

absl::Status CudaGpuHealth(int index) { return Gpu::At(index).health(); }

}  // namespace voxhub::gpu
