#pragma once

#include <optional>

#include "server/frontend/pose_search.h"
#include "server/frontend/prepared_frame.h"
#include "server/frontend/sparse/keyframe_window.h"

namespace voxhub {

// A sparse tracker follows one camera against its keyframe window. Each frame gets Begin, then any
// of the searches, and Conclude.
class SparseTracker final : public PoseSearch {
 public:
  SparseTracker(const Sensors& sensors, const FrontendOptions& options)
      : keyframes_(sensors, options) {}

  // `camera` must last until Conclude.
  void Begin(CameraFrame& camera);

  Evidence Test(const Eigen::Isometry3d& pose,
                const std::vector<Vector6d>& degenerate_directions) override;
  std::optional<double> GapToStaticCornersM(const Eigen::Isometry3d& pose,
                                            const Eigen::Isometry3d& rival) override;
  std::vector<Eigen::Vector3d> StaticCorners(const Eigen::Isometry3d& pose) const override;
  bool CorrectImages(const Eigen::Isometry3d& pose) override;
  std::vector<PosePrior> ByFeatures(const Eigen::Isometry3d& expected, double reach_m) override;
  std::vector<PosePrior> ByShape(const Eigen::Isometry3d& expected) override;

  // Returns where the keyframes have the frame, which must be within a few degrees of `pose`.
  const FrameLocation& Locate(const Eigen::Isometry3d& pose);

  void ForgetLocations() { locations_.clear(); }

  enum class Outcome { kGuessed, kPlaced, kMayBeKeyframe };
  // Learns from the frame's final pose, and passes any new calibration to the camera's pipeline.
  void Conclude(CameraFrame& camera, const Eigen::Isometry3d& pose, Outcome outcome);

  void Forget();
  bool has_keyframes() const { return !keyframes_.empty(); }

 private:
  struct PastFrame {
    int64_t stamp_ns = 0;
    Eigen::Isometry3d pose;
  };

  VelocityPrior VelocityAt(const Eigen::Isometry3d& pose) const;

  FrameLocation LocateFrom(const RawFrame& frame, const Eigen::Isometry3d& pose) const;
  // Both return nothing if the frame has no such pixels.
  std::optional<RawFrame> WithoutMoving() const;
  std::optional<RawFrame> WithoutFormerlyMoving() const;
  void AddKeyframe(const Eigen::Isometry3d& pose);

  KeyframeWindow keyframes_;
  CameraFrame* camera_ = nullptr;
  // Each location of this frame is kept with the pose that it was started from.
  std::vector<std::pair<Eigen::Isometry3d, FrameLocation>> locations_;
  // These are the last two frames that were placed, and the last if that became a keyframe.
  std::optional<PastFrame> last_;
  std::optional<PastFrame> before_last_;
  std::optional<KeyframeWindow::Id> last_keyframe_;
};

}  // namespace voxhub
