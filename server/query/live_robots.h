#pragma once

#include <Eigen/Geometry>

#include <memory>
#include <string>
#include <vector>
#include "absl/synchronization/mutex.h"
#include "proto/steady_clock.h"
#include "server/sensors/dynamic_mask.h"
#include "storage/records.h"

namespace voxhub {

// See voxhub.v1.LiveRobot.
struct LiveRobot {
  struct Figure {
    std::vector<Eigen::Vector3d> measured;
    std::vector<Eigen::Vector3d> corrected;
  };

  std::string name;
  TrajectoryId trajectory{};
  TrajectoryId component{};
  TrackingState state = TrackingState::kLost;
  Eigen::Isometry3d map_T_camera = Eigen::Isometry3d::Identity();
  double rate_hz = 0;
  DynamicMask dynamic_mask;
  Figure figure;
};

// Where the robots are that stream at this moment. Any thread may call it.
class LiveRobots {
 public:
  // A robot is listed for as long as this lives.
  class Entry {
   public:
    void Move(TrajectoryId component, TrackingState state, const Eigen::Isometry3d& map_T_camera,
              const DynamicMask& dynamic_mask, LiveRobot::Figure figure = {});

   private:
    friend class LiveRobots;

    std::string map_;
    absl::Mutex mutex_;
    LiveRobot robot_ ABSL_GUARDED_BY(mutex_);
    absl::Time last_ ABSL_GUARDED_BY(mutex_) = SteadyNow();
    double interval_s_ ABSL_GUARDED_BY(mutex_) = 0;  // A fading mean.
  };

  std::shared_ptr<Entry> Add(const std::string& map, const std::string& name,
                             TrajectoryId trajectory);
  std::vector<LiveRobot> RobotsOf(const std::string& map);

 private:
  absl::Mutex mutex_;
  std::vector<std::weak_ptr<Entry>> entries_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
