#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "server/options.h"
#include "server/sensors/depth_scan.h"
#include "storage/records.h"

namespace voxhub {

// This is a point that a robot has seen a moment ago, whether the map has it or not.
struct LivePoint {
  Eigen::Vector3d point;
  Eigen::Vector3d ray;     // It was seen along this unit vector.
  double tolerance_m = 0;  // It may be this far off its surface.
  bool is_of_laser = false;
};

// The live obstacle layer of a map has what its robots have seen in the last seconds. A robot's
// points are kept in its tracker's frame, so they follow its loop closures. Any thread may call it.
class LiveObstacles {
 public:
  // This is what the layer holds of one stream. It stays after the stream until it has faded.
  class Observer;

  struct Observation {
    absl::Time time;
    int64_t stamp_ns = 0;
    TrajectoryId component{};
    Eigen::Isometry3d map_T_local;
    Eigen::Vector3d base;  // This is its position in the local frame.
    std::span<const DepthScan> scans;
    bool is_guessed = false;  // The pose is, so only what is near counts, and nothing is cleared.
  };

  struct Found {
    std::vector<LivePoint> points;
    std::optional<int64_t> robot_stamp_ns;  // This is of the last frame of the robot that asked.
  };

  std::shared_ptr<Observer> AddObserver(const std::string& robot, const std::string& stream_id,
                                        const ObstacleOptions& options);
  // Clears what the scans see through, whoever saw it, and adds their points.
  void Add(Observer& observer, const Observation& observation);

  // `component` is a component's own id. See voxhub.v1.QueryPointsRequest for `robot`.
  Found Find(TrajectoryId component, const Eigen::AlignedBox3d& box, const std::string& robot,
             absl::Time now) const;
  // This rises with each observation.
  uint64_t version() const;
  // Forgets the streams that have ended and faded, and returns whether any is left.
  bool Prune(absl::Time now);

 private:
  const Observer* OnlyRobotNamed(const std::string& robot, absl::Time now) const
      ABSL_SHARED_LOCKS_REQUIRED(mutex_);

  mutable absl::Mutex mutex_;
  std::vector<std::shared_ptr<Observer>> observers_ ABSL_GUARDED_BY(mutex_);
  uint64_t version_ ABSL_GUARDED_BY(mutex_) = 0;
};

// These are a server's layers, by the names of their maps. Any thread may call it.
class LiveObstacleLayers {
 public:
  std::shared_ptr<LiveObstacles> Of(const std::string& map);
  void Forget(const std::string& map);

 private:
  absl::Mutex mutex_;
  std::map<std::string, std::shared_ptr<LiveObstacles>> layers_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
