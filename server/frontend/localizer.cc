#include "server/frontend/localizer.h"

#include <utility>

#include "absl/time/clock.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {

Localizer::Localizer(std::shared_ptr<const Map> map, std::shared_ptr<const Atlas> atlas,
                     const Sensors& sensors, const Assumptions& assumptions,
                     std::shared_ptr<const Articulation> articulation)
    : map_(std::move(map)),
      atlas_(std::move(atlas)),
      front_end_(*map_, sensors, assumptions, std::move(articulation)),
      stage_(map_->MakeDevice(), map_->voxel_size_m()) {}

absl::StatusOr<FramePose> Localizer::AddFrame(Frame frame, OnLocated on_located) {
  RETURN_IF_ERROR(map_->CheckExists());
  if (frame.map_T_camera) return Invalid("a robot that localizes cannot give its own pose");
  ASSIGN_OR_RETURN(std::vector<FrameImages> images, front_end_.Accept(frame));
  const absl::Time start = absl::Now();
  FramePose pose{frame.number, frame.stamp_ns};
  Estimate& estimate = pose.estimate;

  const std::vector<PlacedSubmap> submaps = NearbySubmaps();
  std::vector<gpu::PlacedVolume> model = VolumesOf(submaps);
  for (gpu::PlacedVolume& volume : model)
    volume.frame_T_volume = fix_->map_T_local.inverse() * volume.frame_T_volume;
  FrontEnd::Location location = model.empty() ? FrontEnd::Location{front_end_.Coast(frame)}
                                              : front_end_.Locate(frame, std::move(images), model);
  estimate = std::move(location.estimate);
  pose.movers = std::move(location.movers);
  if (estimate.state != TrackingState::kTracking) {
    ASSIGN_OR_RETURN(const std::optional<Fix> fix, Recognise(std::move(frame), estimate));
    if (fix) {
      fix_ = fix;
      estimate.state = TrackingState::kTracking;
      estimate.free_directions.clear();
    }
  }
  if (estimate.state == TrackingState::kTracking) last_tracked_ns_ = pose.stamp_ns;

  if (fix_) {
    estimate.MoveBy(fix_->map_T_local * estimate.map_T_local.inverse());
    pose.component = map_->StandingOf(fix_->component).component;
  } else {
    estimate.state = TrackingState::kLost;
  }
  map_T_camera_ = estimate.map_T_camera();
  pose.mapping_time = pose.tracking_time = absl::Now() - start;
  on_located(pose);
  return pose;
}

std::vector<PlacedSubmap> Localizer::NearbySubmaps() {
  constexpr size_t kMaxSubmaps = 3;
  // Any heading, within a submap's reach.
  constexpr double kMaxGapM = 6;
  std::vector<PlacedSubmap> submaps;
  if (!fix_) return submaps;
  for (const auto& [place, gap_m] :
       atlas_->Around(map_T_camera_,
                      map_->SubmapPoses(
                          Region::Around(map_T_camera_.translation(), kMaxGapM, fix_->component)),
                      kMaxGapM)) {
    if (auto submap = map_->LoadSubmap(front_end_.device(), place.pose.submap); submap.ok())
      submaps.push_back(*std::move(submap));
    if (submaps.size() == kMaxSubmaps) break;
  }
  return submaps;
}

absl::StatusOr<std::optional<Localizer::Fix>> Localizer::Recognise(Frame frame,
                                                                   const Estimate& estimate) {
  // For this long odometry is believed before a place that looks right but is far off.
  constexpr int64_t kLoyalNs = 2'000'000'000;
  constexpr double kMaxLoyalGapM = 1;

  frame.others.clear();  // Places are known by the first camera.
  KeyframeRecord record = front_end_.MakeKeyframe({}, frame);
  record.movers = {};  // They were judged at a pose that is in doubt.
  ASSIGN_OR_RETURN(const FrameImages images, stage_.Load(record, front_end_.sensors()));
  if (IsBlank(images.depth_m)) return std::nullopt;
  const Features features = ExtractFeatures(images, record.color_from_depth, front_end_.sensors());
  std::vector<Lead> leads = LeadsByLook(*atlas_, *map_, features, {});
  // With nothing to look at, all that can be tried is that the robot began where the map did.
  const Fix guess = fix_.value_or(Fix{map_->FirstComponent(), estimate.map_T_local});
  const Eigen::Isometry3d expected = guess.map_T_local * estimate.local_T_camera;
  if (fix_ || features.empty()) {
    for (const Lead& lead : LeadsByPose(*atlas_, *map_, guess.component, expected, {}))
      leads.push_back(lead);
  }

  const bool loyal = fix_ && estimate.state == TrackingState::kOdometryOnly &&
                     frame.stamp_ns - last_tracked_ns_ < kLoyalNs;
  for (const Lead& lead : leads) {
    const absl::StatusOr<PlacedSubmap> submap =
        map_->LoadSubmap(stage_.device(), lead.anchor.submap);
    const std::optional<Proof> proof =
        submap.ok() ? Prove(lead, *submap->grids, stage_.view()) : std::nullopt;
    if (!proof || !proof->is_complete) continue;
    const Eigen::Isometry3d map_T_camera = submap->map_T_submap * proof->submap_T_camera;
    if (loyal && ViewGapM(map_T_camera, expected) > kMaxLoyalGapM) continue;
    return Fix{lead.anchor.frame.trajectory, map_T_camera * estimate.local_T_camera.inverse()};
  }
  return std::nullopt;
}

absl::StatusOr<View> Localizer::Render(const ViewOptions& options) {
  Scenery scenery;
  if (fix_) scenery.others = front_end_.SubmapsInView(*map_, fix_->component, map_T_camera_);
  return front_end_.Render(std::move(scenery), map_T_camera_, options);
}

}  // namespace voxhub
