#pragma once

#include <Eigen/Geometry>
#include <memory>
#include <optional>
#include <vector>

#include "gpu/frame_pyramid.h"
#include "gpu/low_res_frame.h"
#include "gpu/tsdf_integrator.h"
#include "server/backend/events.h"
#include "server/frontend/scan_intake.h"
#include "server/map/map.h"
#include "server/map/scan_fusion.h"
#include "server/options.h"

namespace voxhub {

// Prepared images, and where their camera was.
struct PlacedFrame {
  const gpu::FramePyramid* pyramid = nullptr;
  Eigen::Isometry3d local_T_camera;
  const gpu::LowResFrame* low_res = nullptr;  // It is null if the scene is assumed to be static.
};

// One robot's submaps: the active one, which it writes, and the one before. Tracking sees both, so
// a new submap starts with no jump. They stand still in the robot's local frame; see State.
class ActiveSubmaps {
 public:
  // `frame` is where the images of the robot's first camera are prepared.
  ActiveSubmaps(Map& map, TrajectoryId trajectory, gpu::Device& device,
                const gpu::FramePyramid& frame, const MapOptions& options);

  // Takes a finished submap for the one before the next.
  void SetPrevious(SubmapId id, SubmapPtr grids, const Eigen::Isometry3d& submap_T_local);

  bool started() const { return active_ != nullptr; }

  // Frames are tracked against these, which are placed in the local frame.
  std::vector<PlacedSubmap> Model() const;

  enum class Continuity { kContinuous, kBroken };
  // Opens a submap around the camera, once the one before is finished. After tracking was lost,
  // that one is not tracked against.
  void Open(const Eigen::Isometry3d& trajectory_T_local, const Eigen::Isometry3d& local_T_camera,
            Continuity continuity);

  std::optional<SubmapId> previous_id() const {
    return previous_ ? std::optional(previous_id_) : std::nullopt;
  }

  SubmapPtr previous() const { return previous_; }

  // The rest needs a started chain.
  SubmapId active_id() const { return active_id_; }
  SubmapPtr active() const { return active_->original(); }
  const Eigen::Isometry3d& active_T_local() const { return active_T_local_; }

  // Whether the active submap is full, or the camera has moved on from it. `scale` lengthens the
  // way for that.
  bool IsFull(const Eigen::Isometry3d& local_T_camera, double scale) const;
  // Moves the active submap in the trajectory's frame, with the local frame.
  void Follow(const Eigen::Isometry3d& trajectory_T_local);
  void Integrate(const std::vector<PlacedFrame>& frames);
  // The view has its pose in the local frame.
  void Integrate(const std::vector<PlacedScan>& scans, ColorView view);
  // Does nothing for most frames; see gpu::TsdfDecay.
  std::vector<CarvingEvent> Decay(int64_t stamp_ns, const std::vector<PlacedFrame>& frames);
  void Carve(const std::vector<PlacedFrame>& frames, const std::vector<PlacedScan>& scans);

  // Returns the id of the submap that was active.
  SubmapId Finish();

 private:
  Map& map_;
  const TrajectoryId trajectory_;
  gpu::Device& device_;
  const gpu::FramePyramid& frame_;
  const MapOptions options_;
  gpu::TsdfIntegrator integrator_;
  ScanFusion scan_fusion_;
  gpu::TsdfDecay decay_;
  std::optional<int64_t> decayed_ns_;
  std::shared_ptr<SharedSubmap> active_;
  // These have only the laser grids of the submaps before the previous one, and are placed in the
  // local frame. A laser sees much farther than a camera's submaps reach.
  std::vector<PlacedSubmap> earlier_;
  SubmapPtr previous_;
  SubmapId active_id_{};
  SubmapId previous_id_{};
  Eigen::Isometry3d active_T_local_ = Eigen::Isometry3d::Identity();
  Eigen::Isometry3d previous_T_local_ = Eigen::Isometry3d::Identity();
  // As the active one was last moved.
  Eigen::Isometry3d trajectory_T_local_ = Eigen::Isometry3d::Identity();
  Eigen::Vector3d start_in_local_ = Eigen::Vector3d::Zero();
};

}  // namespace voxhub
