#pragma once

#include <functional>
#include <memory>
#include <string>
#include "gpu/device_choice.h"
#include "server/map/lru_cache.h"

namespace voxhub {

// What the maps of a process share.
struct Resources {
  gpu::DeviceFactory make_device;
  std::shared_ptr<LruCache> cache = std::make_shared<LruCache>();
  // Takes what the operator should know of, on any thread.
  std::function<void(const std::string&)> warn = [](const std::string& /*warning*/) {};
};

}  // namespace voxhub
