#pragma once

#include <functional>
#include <memory>
#include <string>
#include <utility>

#include "absl/time/time.h"
#include "gpu/device_choice.h"
#include "server/map/lru_cache.h"

namespace voxhub {

// What the maps of a process share.
struct Resources {
  // The device evicts pages of the cache when its memory runs out.
  std::unique_ptr<gpu::Device> MakeDevice() const {
    std::unique_ptr<gpu::Device> device = make_device();
    device->evict = [weak = std::weak_ptr(cache)](size_t bytes) {
      const std::shared_ptr<LruCache> pages = weak.lock();
      return pages && pages->FreeDeviceMemory(bytes);
    };
    return device;
  }

  // Returns the resources of one more map, which stays on one GPU.
  Resources ForOneMap() && {
    if (spread) make_device = std::exchange(spread, nullptr)();
    return std::move(*this);
  }

  gpu::DeviceFactory make_device;
  std::shared_ptr<LruCache> cache = std::make_shared<LruCache>();
  // Takes what the operator should know of, on any thread.
  std::function<void(const std::string&)> warn = [](const std::string& /*warning*/) {};
  // Takes the time of each keyframe that closes a loop, from its search to the new poses.
  std::function<void(absl::Duration)> on_loop_closure = [](absl::Duration /*time*/) {};
  std::function<gpu::DeviceFactory()> spread;  // See gpu::DeviceChoice.
};

}  // namespace voxhub
