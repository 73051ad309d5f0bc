#include "server/frontend/active_submaps.h"

#include <algorithm>
#include <utility>

#include "server/map/floaters.h"
#include "server/sensors/reference_view.h"

namespace voxhub {
namespace {

// With fine voxels, this keeps what the camera sees inside the grid.
constexpr double kMaxTravelVoxels = 500;

}  // namespace

ActiveSubmaps::ActiveSubmaps(Map& map, TrajectoryId trajectory, gpu::Device& device,
                             const gpu::FramePyramid& frame, const MapOptions& options)
    : map_(map),
      trajectory_(trajectory),
      device_(device),
      frame_(frame),
      options_(options),
      scan_fusion_(device, map.voxel_size_m()) {}

void ActiveSubmaps::SetPrevious(SubmapId id, SubmapPtr grids,
                                const Eigen::Isometry3d& submap_T_local) {
  // A robot that is blind for a whole submap keeps the last one that holds something.
  if (grids->LeafCount() == 0 && grids->scans.empty()) return;
  constexpr size_t kMaxEarlier = 2;
  if (previous_ && !previous_->scans.lasers.empty()) {
    const auto lasers = std::make_shared<Submap>();
    lasers->scans.lasers = previous_->scans.lasers;
    earlier_.insert(earlier_.begin(),
                    {.map_T_submap = previous_T_local_.inverse(), .grids = lasers});
    earlier_.resize(std::min(earlier_.size(), kMaxEarlier));
  }
  previous_ = std::move(grids);
  previous_id_ = id;
  previous_T_local_ = submap_T_local;
}

std::vector<PlacedSubmap> ActiveSubmaps::Model() const {
  std::vector<PlacedSubmap> in_local;
  if (started()) in_local.push_back({.map_T_submap = active_T_local_.inverse(), .grids = active()});
  if (previous_)
    in_local.push_back({.map_T_submap = previous_T_local_.inverse(), .grids = previous_});
  in_local.insert(in_local.end(), earlier_.begin(), earlier_.end());
  return in_local;
}

void ActiveSubmaps::Open(const Eigen::Isometry3d& trajectory_T_local,
                         const Eigen::Isometry3d& local_T_camera, Continuity continuity) {
  if (continuity == Continuity::kBroken) {
    previous_ = nullptr;
    earlier_.clear();
  }
  start_in_local_ = local_T_camera.translation();
  const Eigen::Isometry3d trajectory_T_submap =
      LatticePoseNear(trajectory_T_local * start_in_local_, map_.voxel_size_m());
  active_ = std::make_shared<SharedSubmap>(Submap::For(device_, frame_), map_.voxel_size_m(),
                                           map_.resources().cache);
  active_id_ = map_.AddSubmap(trajectory_, active_, trajectory_T_submap);
  active_T_local_ = trajectory_T_submap.inverse() * trajectory_T_local;
  trajectory_T_local_ = trajectory_T_local;
}

bool ActiveSubmaps::IsFull(const Eigen::Isometry3d& local_T_camera, double scale) const {
  const double travel_m = (local_T_camera.translation() - start_in_local_).norm();
  return travel_m >
             scale * std::min(options_.submap_travel_m, kMaxTravelVoxels * map_.voxel_size_m()) ||
         active()->LeafCount() > static_cast<size_t>(options_.submap_max_leaves);
}

void ActiveSubmaps::Follow(const Eigen::Isometry3d& trajectory_T_local) {
  // In metres and radians. Less is not worth telling the store and the readers.
  constexpr double kNegligible = 1e-5;
  if ((trajectory_T_local.matrix() - trajectory_T_local_.matrix()).norm() < kNegligible) return;
  map_.MoveSubmap(active_id_, trajectory_T_local * active_T_local_.inverse());
  trajectory_T_local_ = trajectory_T_local;
}

void ActiveSubmaps::Integrate(const std::vector<PlacedFrame>& frames) {
  for (const PlacedFrame& frame : frames) {
    active_->Write(device_, [&](Submap& submap) {
      submap.Integrate(device_, integrator_, *frame.pyramid,
                       active_T_local_ * frame.local_T_camera);
    });
  }
}

void ActiveSubmaps::Integrate(const std::vector<PlacedScan>& scans, ColorView view) {
  view.submap_T_camera = active_T_local_ * view.submap_T_camera;
  for (const PlacedScan& placed : scans) {
    active_->Write(device_, [&](Submap& submap) {
      const Eigen::Isometry3d pose = active_T_local_ * placed.local_T_scanner;
      if (previous_)
        submap.scans.ContinuePlane(placed.scan, pose, previous_->scans,
                                   active_T_local_ * previous_T_local_.inverse());
      scan_fusion_.Integrate(placed.scan, pose, view, submap);
    });
  }
}

std::vector<CarvingEvent> ActiveSubmaps::Decay(int64_t stamp_ns,
                                               const std::vector<PlacedFrame>& frames) {
  // The heaviest surface outlasts three decays, so it goes within a second even at five frames in
  // one, and no single false frame takes it.
  constexpr int64_t kIntervalNs = 90'000'000;
  constexpr float kKeptShare = 1.0f / 7;
  if (frames.empty() || frames.front().low_res == nullptr ||
      (decayed_ns_ && std::abs(stamp_ns - *decayed_ns_) < kIntervalNs))
    return {};
  decayed_ns_ = stamp_ns;
  std::vector<CarvingEvent> carving_events;
  for (const PlacedFrame& frame : frames) {
    CarvingEvent& carving_event = carving_events.emplace_back(
        CarvingEvent{FreeRangeOf(*frame.low_res), active_T_local_ * frame.local_T_camera});
    decay_.SetFreeRange(device_, carving_event.free_range);
    active_->Write(device_, [&](Submap& submap) {
      carving_event.decayed_m2 =
          submap.Decay(device_, decay_, carving_event.submap_T_camera, kKeptShare);
    });
  }
  return carving_events;
}

void ActiveSubmaps::Carve(const std::vector<PlacedFrame>& frames,
                          const std::vector<PlacedScan>& scans) {
  for (const PlacedScan& placed : scans) {
    active_->Write(device_, [&](Submap& submap) {
      scan_fusion_.Carve(placed.scan, active_T_local_ * placed.local_T_scanner, submap);
    });
  }
  for (const PlacedFrame& frame : frames) {
    active_->Write(device_, [&](Submap& submap) {
      submap.Carve(device_, *frame.pyramid, active_T_local_ * frame.local_T_camera);
    });
  }
  map_.resources().cache->MakeRoom();
}

SubmapId ActiveSubmaps::Finish() {
  if (decayed_ns_)
    active_->Write(device_, [this](Submap& submap) { RemoveFloaters(device_, decay_, submap); });
  device_.Wait();
  SetPrevious(active_id_, active(), active_T_local_);
  map_.FinishSubmap(active_id_, active());
  active_ = nullptr;
  return active_id_;
}

}  // namespace voxhub
