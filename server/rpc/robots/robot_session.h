#pragma once

#include <memory>
#include <optional>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "server/calibration/calibrator.h"
#include "server/frontend/local_slam.h"
#include "server/map/stream_log.h"
#include "server/rpc/robots/sample_queue.h"
#include "server/rpc/server_context.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub {

v1::RobotReply DroppedReply(uint64_t number, v1::DroppedFrame::Cause cause,
                            absl::string_view reason);
v1::RobotReply WarningReply(std::string warning);

// Answers the messages of one robot's stream.
class RobotSession {
 public:
  static absl::StatusOr<std::unique_ptr<RobotSession>> Open(ServerContext& server,
                                                            const v1::OpenStream& open);
  RobotSession(std::unique_ptr<LocalSlam> local_slam, std::shared_ptr<const Map> map,
               v1::StreamOpened opened, ServerContext& server, const v1::OpenStream& open);

  v1::RobotReply Opened() const;
  bool stores_frames() const { return opened_.trajectory_id() != 0; }
  // May be used while a frame is answered.
  SampleQueue& samples() { return samples_; }
  // Maps the frame with the first `sample_count` samples. An error ends the stream.
  using Send = absl::FunctionRef<void(v1::RobotReply)>;
  absl::Status Answer(v1::Frame& frame, uint64_t sample_count, bool degraded, Send send);

  // Stores better images for a keyframe, or sends a warning.
  absl::Status AddDetail(v1::Frame& message, Send send);

  // After the last frame: the last calibration, if the robot asked for any.
  std::optional<v1::RobotReply> Conclude();

  // Stores it with the stream. It may be called while a frame is answered, by one thread at a time.
  void KeepWarning(const std::string& warning) {
    if (log_) log_->Add(*map_, warning);
  }

  LocalSlam& local_slam() { return *local_slam_; }
  Metrics::Robot& series() { return *series_; }

 private:
  absl::Status MapFrame(v1::Frame& message, bool degraded, Send send);
  std::optional<PoseHint> NewHintOf(const v1::Frame& message, Send send) const;
  void ShareObstacles(const FramePose& pose);
  // Also shows the pose to viewers.
  v1::RobotReply PoseReply(const FramePose& pose, const v1::Frame& message, bool degraded);
  std::optional<v1::RobotReply> TakeCalibration();

  v1::StreamOpened opened_;
  const std::shared_ptr<const Map> map_;
  const std::unique_ptr<LocalSlam> local_slam_;
  const Articulation* const articulation_;
  const bool is_replay_;
  SampleQueue samples_;
  std::optional<Calibrator> calibrator_;
  const std::shared_ptr<LiveRobots::Entry> listing_;
  const std::shared_ptr<LiveObstacles> obstacles_;
  const std::shared_ptr<LiveObstacles::Observer> observer_;
  std::optional<StreamLog> log_;
  std::string last_hint_;  // The last frame that was tracked had this, serialized.
  Metrics& metrics_;
  const std::unique_ptr<Metrics::Robot> series_;
};

}  // namespace voxhub
