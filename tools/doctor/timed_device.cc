#include "tools/doctor/timed_device.h"

#include <cxxabi.h>

#include <cstdlib>
#include <typeinfo>

namespace voxhub {
namespace {

using gpu::DevicePtr;

template <typename Kernel>
const std::string& NameOf() {
  static const std::string name = [] {
    const std::unique_ptr<char, void (*)(void*)> full(
        abi::__cxa_demangle(typeid(Kernel).name(), nullptr, nullptr, nullptr), std::free);
    const std::string qualified = full.get();
    return qualified.substr(qualified.rfind(':') + 1);
  }();
  return name;
}

class TimedDevice final : public gpu::Device {
 public:
  TimedDevice(std::unique_ptr<Device> device, KernelUses& uses)
      : device_(std::move(device)), uses_(uses) {}

  gpu::Allocation Allocate(size_t bytes) override { return device_->Allocate(bytes); }
  void Zero(DevicePtr<void> to, size_t bytes) override { device_->Zero(to, bytes); }
  void Copy(DevicePtr<void> to, DevicePtr<const void> from, size_t bytes) override {
    device_->Copy(to, from, bytes);
  }
  void Upload(DevicePtr<void> to, const void* from, gpu::Rows rows) override {
    device_->Upload(to, from, rows);
  }
  void DownloadAll(std::span<const gpu::Transfer> transfers) override {
    device_->DownloadAll(transfers);
  }
  bool ReadsHostMemory() const override { return device_->ReadsHostMemory(); }
  void Wait() override { device_->Wait(); }
  void Signal(gpu::Fence& fence) override { device_->Signal(fence); }
  void Await(const gpu::Fence& fence) override { device_->Await(fence); }
  void Prioritize() override { device_->Prioritize(); }

  void Run(const gpu::Launch& launch) override {
    std::visit([&](const auto& kernel) { Time(kernel, [&] { device_->Run(launch); }); }, launch);
  }

 private:
  template <typename Kernel>
  int ElementsOf(const Kernel& kernel) {
    if constexpr (requires { kernel.leaves.count; }) {
      int32_t count = kernel.leaves.max_count;
      if (kernel.leaves.count) Download({&count, kernel.leaves.count, {sizeof(count)}});
      return count * Kernel::kItemsPerLeaf;
    }
    return kernel.size();
  }

  template <typename Kernel, typename Work>
  void Time(const Kernel& kernel, const Work& work) {
    KernelUse& use = uses_[NameOf<Kernel>()];
    Wait();
    use.seconds += SecondsFor([&] {
      work();
      Wait();
    });
    use.elements += ElementsOf(kernel);
    ++use.launches;
  }

  const std::unique_ptr<Device> device_;
  KernelUses& uses_;
};

}  // namespace

std::unique_ptr<gpu::Device> MakeTimedDevice(std::unique_ptr<gpu::Device> device,
                                             KernelUses& uses) {
  return std::make_unique<TimedDevice>(std::move(device), uses);
}

}  // namespace voxhub
