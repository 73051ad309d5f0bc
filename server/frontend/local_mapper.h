#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "server/frontend/active_submaps.h"
#include "server/frontend/backend_client.h"
#include "server/frontend/constraint_builder.h"
#include "server/frontend/keyframe_selector.h"
#include "server/frontend/local_slam.h"
#include "server/frontend/pose_interpolator.h"
#include "server/frontend/scene_change_trigger.h"
#include "server/frontend/sketch_selector.h"
#include "server/frontend/submap_limits.h"

namespace voxhub {

// Tracks a robot, and adds what it sees to the map.
class LocalMapper final : public LocalSlam {
 public:
  LocalMapper(const std::shared_ptr<BackendThread>& backend, TrajectoryId trajectory,
              const Assumptions& assumptions = {}, Pacing pacing = Pacing::kReplay,
              std::shared_ptr<const Articulation> articulation = nullptr,
              const Options& options = {});

  struct Resumption {
    uint64_t last_frame = 0;
    std::vector<FramePose> missed_poses;
  };
  // Before the first frame: goes on from the last that the trajectory has, if any. No other mapper
  // may still be at it. See voxhub.v1.StreamOpened.
  absl::StatusOr<Resumption> Resume(uint64_t answered_frame);

  // This comes before the first frame too. See voxhub.v1.OpenStream.backlog_of.
  void ContinueFrom(TrajectoryId trajectory) { parent_ = trajectory; }

  FrontEnd& front_end() override { return front_end_; }
  using LocalSlam::AddFrame;
  absl::StatusOr<FramePose> AddFrame(Frame frame, OnTracked on_tracked) override;
  absl::Status AddDetail(Frame detail) override;
  // The finished submaps of its component, and its own.
  absl::StatusOr<View> Render(const ViewOptions& options) override;
  void Close(bool broken) override;
  absl::Status Finish() override;
  void WhenReady(const std::function<void()>& then) override { backend_.WhenReady(then); }
  uint64_t DurableFrame() const override;
  absl::Status StoreStatus() const override { return map_->writer().status(); }

 private:
  const Options& options() const { return front_end_.rig().options; }
  // Warns a robot whose stream is quarantined, and fails if that was dropped.
  absl::Status CheckStanding();
  // Returns whether tracking has to start afresh, with no model.
  bool IsLost(int64_t stamp_ns, const FrontEnd::Result& tracked);
  void ChooseSubmap(const Frame& frame, const Estimate& estimate, bool lost);
  void FinishSubmap();
  bool NeedsKeyframe(int64_t stamp_ns, const FrontEnd::Result& tracked, double scene_depth_m);
  void Record(Frame& frame, const FrontEnd::Result& tracked,
              const std::optional<Eigen::Isometry3d>& given, bool is_keyframe);

  const std::shared_ptr<Map> map_;
  const TrajectoryId trajectory_;
  FrontEnd front_end_;
  ActiveSubmaps submaps_;
  SubmapLimits submap_limits_;
  KeyframeSelector keyframe_selector_;
  SceneChangeTrigger scene_change_;
  SketchSelector sketch_selector_;
  PoseInterpolator interpolator_;
  ConstraintBuilder constraints_;
  BackendClient backend_;

  SubmapId lost_submap_{};  // It was opened when the robot was last lost with no odometry.
  std::optional<TrajectoryId> parent_;
  std::optional<MapCorrection> hint_;  // The next keyframe takes it to the back end.
  // So does it this, whose antenna is in the local frame.
  std::optional<PositionFix> fix_;
  // The poses that a robot gives are in the map's frame as that was when its stream opened.
  const Eigen::Isometry3d origin_T_given_;
  Standing standing_ = Standing::kNormal;
  uint64_t resumed_frame_ = 0;
  int64_t last_integrable_ns_ = 0;
  int unintegrable_frames_ = 0;
  int skipped_integrations_ = 0;
  // Scanners see farther than cameras, so the submaps of a robot with none are so much larger.
  double submap_scale_ = 1;
  // Of the latest frame.
  Eigen::Isometry3d submap_T_camera_ = Eigen::Isometry3d::Identity();
};

}  // namespace voxhub
