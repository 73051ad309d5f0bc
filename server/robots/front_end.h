#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "gpu/frame_pyramid.h"
#include "server/mapping/frame.h"
#include "server/mapping/map.h"
#include "server/mapping/view.h"
#include "server/robots/repeat_detector.h"
#include "server/tracking/color_registration.h"
#include "server/tracking/tracker.h"

namespace voxhub {

// A robot's camera and tracker. What it calls the map is the robot's own frame; see Standing.
class FrontEnd {
 public:
  FrontEnd(const Map& map, const Sensors& sensors, const Assumptions& assumptions);

  // The sensors must have the mount that the sample needs.
  void AddSample(const Sample& sample) { tracker_.Add(sample); }
  // What is wrong with the sensors, since the last call.
  std::vector<std::string> TakeNotices() { return tracker_.TakeNotices(); }

  // Refuses a frame that is damaged or out of order. Any other must get Locate or Coast.
  absl::StatusOr<FrameImages> Accept(const Frame& frame);

  struct Location {
    Estimate estimate;
    bool blank = false;
  };
  // Leaves a frame that is trusted prepared in the pyramid. With no model, the frame starts one.
  Location Locate(const Frame& frame, FrameImages images,
                  const std::vector<gpu::PlacedVolume>& model);
  // By the other sensors alone.
  Estimate Coast(const Frame& frame) {
    return tracker_.Coast(frame.stamp_ns, TrackingState::kLost);
  }

  Tracker::Memory Remember() const { return tracker_.Remember(); }
  // Before the first frame.
  void Resume(uint64_t last_number, const Tracker::Memory& memory);

  // The finished submaps of a component that the camera may see.
  std::vector<SubmapRef> SubmapsInView(const Map& map, TrajectoryId component,
                                       const Eigen::Isometry3d& map_T_camera) const;
  absl::StatusOr<View> Render(Scenery scenery, const Eigen::Isometry3d& map_T_camera,
                              const ViewOptions& options);

  const Sensors& sensors() const { return sensors_; }
  gpu::Device& device() { return *device_; }
  const gpu::FramePyramid& pyramid() const { return pyramid_; }
  // As the pyramid was last prepared with.
  const gpu::Transform& color_from_depth() const { return color_from_depth_; }

 private:
  const Sensors sensors_;
  const std::unique_ptr<gpu::Device> device_;
  gpu::FramePyramid pyramid_;
  ColorRegistration color_registration_;
  gpu::Transform color_from_depth_;
  Tracker tracker_;
  RepeatDetector repeats_;
  std::optional<gpu::Raycaster> raycaster_;

  uint64_t last_number_ = 0;
  int64_t last_stamp_ns_ = INT64_MIN;
};

}  // namespace voxhub
