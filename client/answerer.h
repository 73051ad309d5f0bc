#pragma once

#include <Eigen/Geometry>
#include <atomic>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include "absl/synchronization/mutex.h"
#include "client/dead_reckoner.h"
#include "voxhub/robot.h"

namespace voxhub::client {

// Runs a robot's callbacks, so that each frame is answered just once, whether by the server, by a
// server that has resumed, or by odometry. Any thread may call it.
class Answerer {
 public:
  explicit Answerer(const RobotOptions& options) : options_(options), reckoner_(options.sensors) {}

  // These run no callback, and do not wait for one.
  void Expect(uint64_t number, int64_t stamp_ns);
  DeadReckoner& reckoner() { return reckoner_; }
  const DeadReckoner& reckoner() const { return reckoner_; }
  // The last frame that has had its pose.
  uint64_t last_posed() const { return last_posed_; }

  // Returns the last pose that was given, without its images, unless that had no place in the map.
  std::optional<FramePose> LastPlaced();

  // From the server. Earlier frames that are still waiting will get no pose now.
  void Pose(FramePose pose);
  void Drop(const DroppedFrame& frame);
  // Drops all that are still waiting.
  void DropRest();
  // Answers those that are waiting, as far as odometry can.
  void Reckon();
  void Warn(const std::string& warning);
  void Calibrate(const Calibration& calibration);

 private:
  // Returns whether it was waiting.
  bool Take(uint64_t number);
  std::optional<std::pair<uint64_t, int64_t>> FirstWaiting();
  void DropBefore(uint64_t number) ABSL_EXCLUSIVE_LOCKS_REQUIRED(callback_mutex_);
  void CallPose(const FramePose& pose) ABSL_EXCLUSIVE_LOCKS_REQUIRED(callback_mutex_);
  void CallDropped(const DroppedFrame& frame) ABSL_EXCLUSIVE_LOCKS_REQUIRED(callback_mutex_);
  void CallWarning(const std::string& warning) ABSL_EXCLUSIVE_LOCKS_REQUIRED(callback_mutex_);

  const RobotOptions& options_;
  DeadReckoner reckoner_;
  std::atomic<uint64_t> last_posed_ = 0;

  absl::Mutex callback_mutex_;
  Eigen::Isometry3d last_smooth_ ABSL_GUARDED_BY(callback_mutex_);
  std::optional<FramePose> last_placed_ ABSL_GUARDED_BY(callback_mutex_);
  bool was_offline_ ABSL_GUARDED_BY(callback_mutex_) = false;
  // What keeps the smooth pose from jumping when the server takes over again.
  Eigen::Isometry3d smooth_T_served_ ABSL_GUARDED_BY(callback_mutex_) =
      Eigen::Isometry3d::Identity();

  absl::Mutex mutex_ ABSL_ACQUIRED_AFTER(callback_mutex_);
  std::map<uint64_t, int64_t> waiting_ ABSL_GUARDED_BY(mutex_);  // Their stamps.
};

}  // namespace voxhub::client
