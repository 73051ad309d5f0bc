#pragma once

#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/frontend/active_submaps.h"
#include "server/frontend/tracker.h"
#include "server/map/map.h"
#include "server/map/view.h"
#include "server/sensors/camera_pipeline.h"
#include "server/sensors/duplicate_frame_filter.h"
#include "server/sensors/frame.h"

namespace voxhub {

// A robot's cameras and tracker. What it calls the map is the robot's own frame; see MapCorrection.
class FrontEnd {
 public:
  // `articulation` is null for a rigid robot.
  FrontEnd(const Map& map, Sensors sensors, const Assumptions& assumptions,
           std::shared_ptr<const Articulation> articulation);

  // The sensors must have the mount that the sample needs.
  void AddSample(const Sample& sample) { tracker_.Add(sample); }
  // What is wrong with the sensors, since the last call.
  std::vector<std::string> TakeWarnings();

  // Refuses a frame that is damaged or out of order. Any other must get Locate or Coast. Returns
  // the images of its first camera, and then those of its other shots.
  absl::StatusOr<std::vector<FrameImages>> Accept(const Frame& frame);

  struct Location {
    Estimate estimate;
    bool blank = false;
    std::vector<PlacedFrame> frames;  // Of each camera, if the estimate is trusted.
    DynamicMask dynamic_mask;         // Of the first.
  };
  // With no model, the frame starts one.
  Location Locate(const Frame& frame, std::vector<FrameImages> images,
                  const std::vector<gpu::PlacedVolume>& model);
  // By the other sensors alone.
  Estimate Coast(const Frame& frame) {
    tracker_.Expect(frame.stamp_ns);
    return tracker_.Coast(TrackingState::kLost);
  }
  void Recalibrate(const Eigen::Isometry3d& link_T_camera, const std::map<int, double>& biases) {
    tracker_.Recalibrate(link_T_camera, biases);
  }

  // Of the frame that was located last. It takes its images.
  KeyframeRecord MakeKeyframe(TrajectoryId trajectory, Frame& frame) const;

  struct Memory {
    Tracker::Memory tracker;
    std::vector<ColorRegistration::Memory> registrations;  // Of each camera.
  };
  Memory Save() const;
  // Before the first frame.
  void Resume(uint64_t last_number, const Memory& memory);

  // The finished submaps of a component that the camera may see.
  std::vector<SubmapRef> SubmapsInView(const Map& map, TrajectoryId component,
                                       const Eigen::Isometry3d& map_T_camera) const;
  absl::StatusOr<View> Render(RenderList render_list, const Eigen::Isometry3d& map_T_camera,
                              const ViewOptions& options);

  const Sensors& sensors() const { return sensors_; }
  const std::shared_ptr<const Articulation>& articulation() const { return articulation_; }
  Eigen::Isometry3d body_T_camera() const { return tracker_.body_T_camera(); }
  gpu::Device& device() { return *device_; }
  // The first camera's.
  const gpu::FramePyramid& pyramid() const { return pipelines_.front().pyramid(); }

 private:
  absl::StatusOr<FrameImages> AcceptShot(const Frame& frame, const SecondaryFrame& shot);
  // Of the camera that took it, and when it did.
  Extrinsics MountOfShot(const SecondaryFrame& shot) const;
  // Fits the hull to the images of a frame, and takes it out of them.
  void DropBody(const Frame& frame, std::vector<FrameImages>& images);
  // Of a frame's images, in their order.
  CameraPipeline& PipelineOf(const Frame& frame, size_t place) {
    return pipelines_[place == 0 ? 0 : frame.others[place - 1].camera];
  }

  const Sensors sensors_;
  const std::shared_ptr<const Articulation> articulation_;
  const std::unique_ptr<gpu::Device> device_;
  std::deque<CameraPipeline> pipelines_;
  std::deque<ModelPrediction> side_views_;  // For all eyes but the first.
  Tracker tracker_;
  DuplicateFrameFilter duplicates_;
  std::optional<gpu::Raycaster> raycaster_;

  std::vector<std::string> warnings_;
  uint64_t last_number_ = 0;
  int64_t last_stamp_ns_ = INT64_MIN;
};

}  // namespace voxhub
