#pragma once

#include <functional>
#include <memory>
#include <string>
#include "absl/time/time.h"
#include "gpu/device_choice.h"
#include "server/map/lru_cache.h"

namespace voxhub {

// What the maps of a process share.
struct Resources {
  gpu::DeviceFactory make_device;
  std::shared_ptr<LruCache> cache = std::make_shared<LruCache>();
  // Takes what the operator should know of, on any thread.
  std::function<void(const std::string&)> warn = [](const std::string& /*warning*/) {};
  // Takes the time of each keyframe that closes a loop, from its search to the new poses.
  std::function<void(absl::Duration)> on_loop_closure = [](absl::Duration /*time*/) {};
};

}  // namespace voxhub
