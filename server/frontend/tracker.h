#pragma once

#include <optional>
#include <span>

#include "absl/status/status.h"
#include "server/frontend/degenerate_drift.h"
#include "server/frontend/sliding_window.h"
#include "server/frontend/smooth_pose.h"

namespace voxhub {

// The tracker estimates one robot's poses from all its sensors at once. Each frame gets a call of
// Predict, and then one of Track, TrackWithoutDepth or Propagate, in the order of their stamps.
class Tracker {
 public:
  // Each camera's images are prepared in its own of `pyramids`, which must outlive the tracker.
  Tracker(Rig rig, gpu::Device& device, std::span<gpu::FramePyramid* const> pyramids);

  void AddSample(const Sample& sample);
  // Fails while the samples are too few to place a frame.
  absl::Status CheckReady() const;

  // Before the first frame, this has the map's frame start there. It keeps any tilt that is known.
  void StartNear(const Eigen::Isometry3d& map_T_camera) { start_near_ = map_T_camera; }
  // Adds the frame to the window, where the motion prior expects it or where it is known to be.
  void Predict(int64_t stamp_ns, const std::optional<Eigen::Isometry3d>& map_T_camera = {});
  // Lets the models work on the images, before the pyramids are built from them.
  void Preprocess(PreparedFrame& frame);
  // Registers the frame to its volumes. It may take the images.
  Estimate Track(PreparedFrame& frame);
  // This is for a frame whose cameras all lack depth, or that has scans alone.
  Estimate TrackWithoutDepth(PreparedFrame& frame);
  // Tracks a frame by its corners alone. If that cannot place it, the frame is still to be tracked.
  std::optional<Estimate> TrackSparsely(PreparedFrame& frame);
  // Finishes a frame that shows nothing new. Without odometry its state is `unaided`.
  Estimate Propagate(TrackingState unaided, TrackingReason reason);

  // This is all that it takes to go on from the newest frame, which is frame 0 of `values`.
  struct State {
    int64_t stamp_ns = 0;
    Values values;
    ModelStates models;
    Eigen::Isometry3d start_T_local;
    Eigen::Isometry3d local_T_smooth;
    Vector6d velocity;
    double tilt_sigma_rad = 0;
  };
  State Save() const;
  // This comes before the first frame. It returns the saved frame's estimate, with no covariance.
  Estimate Restore(const State& state);

  const SlidingWindow& window() const { return window_; }
  std::vector<std::string> TakeWarnings() { return window_.diagnostics().Take(); }

 private:
  void Start(int64_t stamp_ns, const std::optional<Eigen::Isometry3d>& map_T_camera);
  MapFit Register(PreparedFrame& frame);
  MapFit StartMap();
  // Returns whether they have placed the frame.
  bool RegisterWithoutDepth(PreparedFrame& frame, MapFit& fit);
  bool RejectOutliers(const MapFit& fit);
  void SolveWithoutMap(MapFit& fit);
  Estimate Finish(PreparedFrame& frame, const MapFit& fit, TrackingState unaided);
  void Advance(Estimate& estimate, const PreparedFrame& frame, const MapFit& fit);
  void Report(Estimate& estimate) const;

  SlidingWindow window_;
  std::optional<Eigen::Isometry3d> start_near_;
  SmoothPose smooth_;
  DegenerateDrift drift_;
};

}  // namespace voxhub
