#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "gpu/frame_pyramid.h"
#include "server/mapping/frame.h"
#include "server/mapping/keyframe_policy.h"
#include "server/mapping/map.h"
#include "server/mapping/repeat_detector.h"
#include "server/mapping/submap_chain.h"
#include "server/mapping/view.h"
#include "server/tracking/color_registration.h"
#include "server/tracking/tracker.h"

namespace voxhub {

// See voxhub.v1.FramePose.
struct FramePose {
  uint64_t number = 0;
  int64_t stamp_ns = 0;
  Estimate estimate;
  absl::Duration mapping_time;
};

// Turns one robot's frames into poses and submaps. One thread at a time, but for DurableFrame.
class RobotMapper {
 public:
  RobotMapper(std::shared_ptr<Map> map, TrajectoryId trajectory, const Sensors& sensors,
              const Assumptions& assumptions = {});

  // The sensors must have the mount that the sample needs.
  void AddSample(const Sample& sample) { tracker_.Add(sample); }
  // What is wrong with the sensors, since the last call.
  std::vector<std::string> TakeNotices() { return tracker_.TakeNotices(); }

  // INVALID_ARGUMENT refuses this frame alone, and changes nothing. Other errors end the stream.
  absl::StatusOr<FramePose> AddFrame(Frame frame);

  // The finished submaps and the robot's own. Call it after a frame.
  View Render(const Eigen::Isometry3d& map_T_camera, const ViewOptions& options);

  // Returns when all is stored.
  absl::Status Finish();

  uint64_t DurableFrame() const { return map_->writer().DurableFrame(trajectory_); }

 private:
  absl::Status CheckOrder(const Frame& frame) const;
  Estimate Locate(const Frame& frame, FrameImages images, gpu::Transform& color_from_depth);
  void ChooseSubmap(int64_t stamp_ns, const Estimate& estimate);
  void Record(Frame& frame, const Estimate& estimate, const gpu::Transform& color_from_depth);

  const std::shared_ptr<Map> map_;
  const TrajectoryId trajectory_;
  const Sensors sensors_;
  const std::unique_ptr<gpu::Device> device_;
  gpu::FramePyramid pyramid_;

  ColorRegistration color_registration_;
  Tracker tracker_;
  SubmapChain submaps_;
  KeyframePolicy keyframe_policy_;
  RepeatDetector repeats_;
  std::optional<gpu::Raycaster> raycaster_;

  uint64_t last_number_ = 0;
  int64_t last_stamp_ns_ = INT64_MIN;
  int64_t last_trusted_ns_ = 0;
};

}  // namespace voxhub
