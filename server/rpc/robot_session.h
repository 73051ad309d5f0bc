#pragma once

#include <memory>
#include <optional>

#include "absl/status/statusor.h"
#include "server/mapping/map_library.h"
#include "server/mapping/robot_mapper.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub {

v1::RobotReply DroppedReply(uint64_t number, v1::FrameDropped::Cause cause,
                            absl::string_view reason);

// Answers the messages of one robot's stream.
class RobotSession {
 public:
  static absl::StatusOr<std::unique_ptr<RobotSession>> Open(MapLibrary& maps,
                                                            const v1::OpenStream& open);
  RobotSession(std::shared_ptr<Map> map, TrajectoryId trajectory, const Sensors& sensors);

  v1::RobotReply Opened() const;
  // May run while a frame is answered. Replies only to complain.
  std::optional<v1::RobotReply> Answer(const v1::Samples& samples);
  // An error ends the stream.
  absl::StatusOr<v1::RobotReply> Answer(v1::Frame& frame);
  absl::Status Finish() { return mapper_.Finish(); }

  uint64_t DurableFrame() const { return mapper_.DurableFrame(); }

 private:
  absl::StatusOr<v1::FramePose> MapFrame(v1::Frame& message);
  absl::Status AddOdometry(const v1::OdometrySample& sample);

  const double voxel_size_m_;
  const TrajectoryId trajectory_;
  RobotMapper mapper_;
};

}  // namespace voxhub
