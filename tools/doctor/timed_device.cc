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
  void Download(void* to, DevicePtr<const void> from, gpu::Rows rows) override {
    device_->Download(to, from, rows);
  }
  bool ReadsHostMemory() const override { return device_->ReadsHostMemory(); }
  void Wait() override { device_->Wait(); }

  void Run(const gpu::Launch& launch) override {
    std::visit([&](const auto& kernel) { Time(kernel, [&] { device_->Run(launch); }); }, launch);
  }

  gpu::AlignmentSums Reduce(const gpu::AlignPixels& launch) override {
    return Sum<gpu::AlignmentSums>(launch);
  }
  gpu::GradientSums Reduce(const gpu::CorrelateGradients& launch) override {
    return Sum<gpu::GradientSums>(launch);
  }

 private:
  template <typename Sums, typename Kernel>
  Sums Sum(const Kernel& launch) {
    Sums sums;
    Time(launch, [&] { sums = device_->Reduce(launch); });
    return sums;
  }

  template <typename Kernel, typename Work>
  void Time(const Kernel& kernel, const Work& work) {
    KernelUse& use = uses_[NameOf<Kernel>()];
    Wait();
    use.seconds += SecondsFor([&] {
      work();
      Wait();
    });
    use.elements += kernel.size();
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
