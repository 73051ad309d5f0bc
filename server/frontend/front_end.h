#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "server/frontend/active_submaps.h"
#include "server/frontend/dense_schedule.h"
#include "server/frontend/scan_intake.h"
#include "server/frontend/tracker.h"
#include "server/map/map.h"
#include "server/map/view.h"
#include "server/sensors/camera_pipeline.h"
#include "server/sensors/depth_scan.h"
#include "server/sensors/duplicate_frame_filter.h"
#include "server/sensors/frame.h"
#include "server/sensors/stamp_filter.h"

namespace voxhub {

// The front end is a robot's sensor pipelines and its tracker, which mapping and localization
// share. What it calls the map is the trajectory's own frame; see MapCorrection.
class FrontEnd {
 public:
  FrontEnd(const Map& map, Rig rig);

  // The rig must have the extrinsics that the sample needs.
  void AddSample(const Sample& sample) { tracker_->AddSample(sample); }
  // Returns what was found wrong with the sensors since the last call.
  std::vector<std::string> TakeWarnings();
  void Warn(std::string warning) { warnings_.push_back(std::move(warning)); }

  // Decodes a frame, or refuses one that is damaged or out of order. Any frame that is not refused
  // must then get Track or Propagate.
  absl::StatusOr<PreparedFrame> Decode(const Frame& frame);

  // Returns whether the stamps have gone back since the last call.
  bool TakeClockSetback() { return std::exchange(clock_was_set_back_, false); }

  struct Result {
    Estimate estimate;
    bool blank = false;               // It has no depth to fuse, or corners alone have placed it.
    std::vector<PlacedFrame> frames;  // Each camera has one, if the frame should be integrated.
    std::vector<DepthScan> scans;     // Each camera has one.
    // These are the first camera's. The last is null if the frame was not looked at.
    DynamicMask dynamic_mask;
    FrameMotion motion;
    std::shared_ptr<const RawFrame> raw;
    std::vector<PlacedScan> placed_scans;  // These should be integrated.
    FrameImages images;                    // The first camera's are kept to colour those.
  };
  // The submaps are placed in the local frame. If they are empty, the frame starts the map.
  Result Track(const Frame& frame, PreparedFrame prepared, std::span<const PlacedSubmap> submaps);
  // Estimates the frame's pose by the other sensors alone.
  Result Propagate(const Frame& frame, PreparedFrame prepared);

  // This is for the frame that was tracked last, and takes its images.
  KeyframeRecord MakeKeyframe(TrajectoryId trajectory, Frame& frame) const;

  struct State {
    Tracker::State tracker;
    std::vector<ColorRegistration::State> registrations;  // Each camera has one.
  };
  State Save() const;
  // This comes before the first frame. It returns what Tracker::Restore does.
  absl::StatusOr<Estimate> Restore(uint64_t last_number, const State& state);

  // Returns the finished submaps of a component that the camera may see.
  std::vector<SubmapRef> SubmapsInView(const Map& map, TrajectoryId component,
                                       const Eigen::Isometry3d& map_T_camera) const;
  absl::StatusOr<View> Render(RenderList render_list, const Eigen::Isometry3d& map_T_camera,
                              const ViewOptions& options);

  const Rig& rig() const { return rig_; }
  const Sensors& sensors() const { return rig_.sensors; }
  // Returns the sensors with each camera's calibration and noise, as estimated so far.
  Sensors CalibratedSensors() const;
  const std::deque<CameraPipeline>& pipelines() const { return pipelines_; }
  gpu::Device& device() { return *device_; }
  // The first camera's images are prepared here.
  const gpu::FramePyramid& pyramid() const { return pipelines_.front().pyramid(); }

 private:
  // Takes what the new clock would have read at the last frame.
  void FollowClock(int64_t last_stamp_ns);
  absl::StatusOr<FrameImages> DecodeSecondary(const Frame& frame, const SecondaryFrame& other);

  absl::Status DecodeCameras(const Frame& frame, PreparedFrame& prepared);

  Result TrackImages(const Frame& frame, PreparedFrame& prepared);
  // This is for the frame that was tracked last.
  std::vector<DepthScan> ScanForObstacles(const PreparedFrame& prepared,
                                          std::span<const PlacedScan> placed) const;
  std::vector<PlacedScan> PlaceScans(const Frame& frame, const PreparedFrame& prepared);
  // Returns nothing if the frame needs dense alignment.
  std::optional<Result> TrackSparsely(const Frame& frame, PreparedFrame& prepared);

  CameraFrame CameraFrameOf(size_t camera, int64_t stamp_ns, std::optional<int64_t> color_stamp_ns,
                            bool degraded);

  const Rig rig_;
  const std::unique_ptr<gpu::Device> device_;
  std::deque<CameraPipeline> pipelines_;
  ScanIntake scan_intake_;
  std::optional<Tracker> tracker_;  // It is never empty.
  StampFilter stamps_;
  DuplicateFrameFilter duplicates_;
  DenseSchedule dense_schedule_;
  std::vector<DepthScan> last_scans_;  // They clear nothing.
  std::optional<gpu::Raycaster> raycaster_;
  std::vector<std::string> warnings_;
  bool has_warned_of_color_stamp_ = false;
  uint64_t last_number_ = 0;
  bool clock_was_set_back_ = false;
};

}  // namespace voxhub
