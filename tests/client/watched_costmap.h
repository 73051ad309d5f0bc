#pragma once

#include <functional>
#include <memory>
#include <string>
#include <utility>

#include "absl/synchronization/mutex.h"
#include "tests/status_matchers.h"
#include "voxhub/costmap_watch.h"

namespace voxhub::client {

// This is a watch whose updates a test can wait for.
class WatchedCostmap {
 public:
  WatchedCostmap(const Connection& connection, const std::string& map, CostmapOptions options) {
    options.on_update = [this](const std::shared_ptr<const Costmap>& costmap) {
      const absl::MutexLock lock(&mutex_);
      latest_ = costmap;
    };
    watch_ = Must(CostmapWatch::Start(connection, map, std::move(options)));
  }

  // Only a hang takes so long that it fails.
  std::shared_ptr<const Costmap> Await(const std::function<bool(const Costmap&)>& condition) {
    const absl::MutexLock lock(&mutex_);
    const auto holds = [&] { return latest_ && condition(*latest_); };
    EXPECT_TRUE(mutex_.AwaitWithTimeout(absl::Condition(&holds), absl::Minutes(1)));
    return latest_;
  }
  std::shared_ptr<const Costmap> WithFrame(int64_t stamp_ns) {
    return Await([stamp_ns](const Costmap& costmap) { return costmap.robot_stamp_ns >= stamp_ns; });
  }

  CostmapWatch& watch() { return *watch_; }

 private:
  absl::Mutex mutex_;
  std::shared_ptr<const Costmap> latest_;
  std::unique_ptr<CostmapWatch> watch_;
};

}  // namespace voxhub::client
