#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "server/backend/loop_closure/loop_verification.h"
#include "server/frontend/local_slam.h"
#include "server/map/keyframe_loader.h"

namespace voxhub {

// Tracks a robot in a map, and changes nothing of that.
class Localizer final : public LocalSlam {
 public:
  Localizer(std::shared_ptr<const Map> map, std::shared_ptr<const KeyframeDatabase> database,
            const Sensors& sensors, const Assumptions& assumptions = {},
            std::shared_ptr<const Articulation> articulation = nullptr,
            const Options& options = {});

  FrontEnd& front_end() override { return front_end_; }
  using LocalSlam::AddFrame;
  absl::StatusOr<FramePose> AddFrame(Frame frame, OnTracked on_tracked) override;
  absl::StatusOr<View> Render(const ViewOptions& options) override;

 private:
  // Of the tracker's local frame.
  struct Fix {
    TrajectoryId component{};
    Eigen::Isometry3d map_T_local;
  };

  std::vector<PlacedSubmap> NearbySubmaps();
  absl::StatusOr<std::optional<Fix>> Recognise(Frame frame, const Estimate& estimate);

  const std::shared_ptr<const Map> map_;
  const std::shared_ptr<const KeyframeDatabase> database_;
  FrontEnd front_end_;
  KeyframeLoader loader_;
  std::optional<Fix> fix_;
  Eigen::Isometry3d map_T_camera_ = Eigen::Isometry3d::Identity();
  int64_t last_tracked_ns_ = 0;
};

}  // namespace voxhub
