#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "server/frontend/local_slam.h"
#include "server/frontend/localization.h"
#include "server/map/keyframe_loader.h"

namespace voxhub {

// See voxhub.v1.LastFix.
struct LastFix {
  TrajectoryId component{};
  std::optional<Eigen::Isometry3d> map_T_odom;
  std::optional<Eigen::Isometry3d> map_T_camera;
};

// Tracks a robot in a map, and changes nothing of that.
class Localizer final : public LocalSlam {
 public:
  Localizer(std::shared_ptr<const Map> map, std::shared_ptr<const KeyframeDatabase> database,
            const Sensors& sensors, const Assumptions& assumptions = {},
            std::shared_ptr<const Articulation> articulation = nullptr,
            const Options& options = {});

  // This comes before the first frame. The component must exist.
  void Resume(const LastFix& last_fix) { last_fix_ = last_fix; }

  FrontEnd& front_end() override { return front_end_; }
  using LocalSlam::AddFrame;
  absl::StatusOr<FramePose> AddFrame(Frame frame, OnTracked on_tracked) override;
  absl::StatusOr<View> Render(const ViewOptions& options) override;

 private:
  // The fix follows this submap when a loop closure moves it.
  struct Anchor {
    SubmapId id{};
    uint32_t generation = 0;
    Eigen::Isometry3d map_T_submap;
  };

  void FollowMap();
  FrontEnd::Result Track(const Frame& frame, PreparedFrame prepared);
  // Passes on what the robot has said of its place.
  void TakeHints(const Frame& frame, const Estimate& estimate);
  // A tag that the map knows tells a robot that is lost where it is.
  absl::Status TakeTags(const KeyframeRecord& images);
  absl::Status Examine(Frame frame, const Estimate& estimate);

  const std::shared_ptr<const Map> map_;
  const std::shared_ptr<const KeyframeDatabase> database_;
  FrontEnd front_end_;
  KeyframeLoader loader_;
  Localization localization_;
  std::optional<LastFix> last_fix_;
  std::optional<Anchor> anchor_;
  // These are of the last frame.
  std::optional<Fix> tracked_fix_;
  Eigen::Isometry3d local_T_camera_ = Eigen::Isometry3d::Identity();
};

}  // namespace voxhub
