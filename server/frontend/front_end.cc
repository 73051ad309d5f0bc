#include "server/frontend/front_end.h"

#include <algorithm>
#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/frontend/arm/arm_variables.h"
#include "server/map/layers/frustum.h"

namespace voxhub {

namespace {

std::deque<CameraPipeline> PipelinesOf(gpu::Device& device, const Rig& rig, double voxel_size_m) {
  std::deque<CameraPipeline> pipelines;
  // An arm's links are narrow, so they are looked for at the full size.
  for (size_t i = 0; i <= rig.sensors.others.size(); ++i)
    pipelines.emplace_back(device, rig.sensors.CameraAt(i), voxel_size_m,
                           rig.articulation != nullptr);
  return pipelines;
}

std::vector<gpu::FramePyramid*> PyramidsOf(std::deque<CameraPipeline>& pipelines) {
  std::vector<gpu::FramePyramid*> pyramids;
  pyramids.reserve(pipelines.size());
  for (CameraPipeline& pipeline : pipelines) pyramids.push_back(&pipeline.pyramid());
  return pyramids;
}

}  // namespace

FrontEnd::FrontEnd(const Map& map, Rig rig)
    : rig_(std::move(rig)),
      device_(map.MakeDevice()),
      pipelines_(PipelinesOf(*device_, rig_, map.voxel_size_m())),
      scan_intake_(rig_.sensors.scanners),
      tracker_(std::in_place, rig_, *device_, PyramidsOf(pipelines_)),
      dense_schedule_(rig_.options.frontend) {
  device_->Prioritize();
  if (rig_.articulation && !rig_.articulation->geometry.complaint.empty())
    warnings_.push_back(rig_.articulation->geometry.complaint);
}

std::vector<std::string> FrontEnd::TakeWarnings() {
  for (std::string& warning : tracker_->TakeWarnings()) warnings_.push_back(std::move(warning));
  return std::exchange(warnings_, {});
}

absl::StatusOr<PreparedFrame> FrontEnd::Decode(const Frame& frame) {
  if (frame.number <= last_number_) {
    return Invalid("frame number ", frame.number, " does not follow ", last_number_,
                   "; numbers start at 1 and rise");
  }
  ASSIGN_OR_RETURN(const std::optional<int64_t> setback_ns, stamps_.Check(frame.stamp_ns));
  if (setback_ns) FollowClock(*setback_ns);
  RETURN_IF_ERROR(tracker_->CheckReady());
  PreparedFrame prepared{.pose_is_given = frame.map_T_camera.has_value()};
  if (!sensors().has_camera && (frame.has_images() || frame.scans.empty()))
    return Invalid("the robot has no camera, so a frame must have scans and no images");
  if (frame.has_images() || frame.scans.empty()) RETURN_IF_ERROR(DecodeCameras(frame, prepared));
  ASSIGN_OR_RETURN(prepared.scans, scan_intake_.Decode(frame, warnings_));
  last_number_ = frame.number;
  stamps_.Accept(frame.stamp_ns);
  return prepared;
}

absl::Status FrontEnd::DecodeCameras(const Frame& frame, PreparedFrame& prepared) {
  prepared.cameras = {CameraFrameOf(0, frame.stamp_ns, frame.color_stamp_ns, frame.degraded)};
  FrameImages& images = prepared.cameras.front().images;
  if (!frame.reduced) RETURN_IF_ERROR(CheckFullSize(frame.depth, frame.color, sensors()));
  if (rig_.articulation && rig_.articulation->calibrate &&
      frame.depth.encoding == Encoding::kNone) {
    // Only the calibration has a use for such a frame.
    RETURN_IF_ERROR(DecodeRawColor(frame.color, sensors()).status());
    images.depth_m = {sensors().camera.width, sensors().camera.height};
  } else {
    ASSIGN_OR_RETURN(images,
                     pipelines_.front().Decode(frame.depth, frame.color, frame.mask, warnings_));
  }
  for (const SecondaryFrame& other : frame.others) {
    ASSIGN_OR_RETURN(FrameImages decoded,
                     Within(absl::StrCat("camera ", other.camera), DecodeSecondary(frame, other)));
    prepared.cameras.push_back(
        CameraFrameOf(other.camera, other.stamp_ns, other.color_stamp_ns, frame.degraded));
    prepared.cameras.back().images = std::move(decoded);
  }
  return absl::OkStatus();
}

// The tracker goes on as after a resumption, since its window and samples are on the old clock.
void FrontEnd::FollowClock(int64_t last_stamp_ns) {
  Tracker::State state = tracker_->Save();
  warnings_ = TakeWarnings();
  warnings_.push_back(absl::StrCat("the camera's clock was set back by ",
                                   ToSeconds(state.stamp_ns - last_stamp_ns),
                                   " s; tracking goes on by the new one"));
  state.stamp_ns = last_stamp_ns;
  tracker_.emplace(rig_, *device_, PyramidsOf(pipelines_));
  tracker_->Restore(state);
  clock_was_set_back_ = true;
}

CameraFrame FrontEnd::CameraFrameOf(size_t camera, int64_t stamp_ns,
                                    std::optional<int64_t> color_stamp_ns, bool degraded) {
  // Over a longer time, the camera's velocity does not tell where it was.
  constexpr double kMaxOffsetS = 0.1;
  double offset_s = ToSeconds(color_stamp_ns.value_or(stamp_ns) - stamp_ns);
  if (std::abs(offset_s) > kMaxOffsetS) {
    if (!std::exchange(has_warned_of_color_stamp_, true)) {
      warnings_.push_back(absl::StrCat("the colour's stamp is ", offset_s,
                                       " s from the depth's; one that is not within ", kMaxOffsetS,
                                       " s is ignored"));
    }
    offset_s = 0;
  }
  return {.camera = camera,
          .stamp_ns = stamp_ns,
          .motion = {.color_offset_s = offset_s},
          .pipeline = &pipelines_[camera],
          .degraded = degraded};
}

absl::StatusOr<FrameImages> FrontEnd::DecodeSecondary(const Frame& frame,
                                                      const SecondaryFrame& other) {
  // Over a longer time, the robot's last velocity does not tell where it was.
  constexpr double kMaxLagS = 0.1;
  if (other.camera == 0 || other.camera >= pipelines_.size())
    return Invalid("the sensors have ", sensors().others.size(),
                   " other cameras, which count from 1");
  if (std::ranges::count(frame.others, other.camera, &SecondaryFrame::camera) > 1)
    return Invalid("the frame has two shots of it");
  if (const double lag_s = std::abs(ToSeconds(other.stamp_ns - frame.stamp_ns)); lag_s > kMaxLagS)
    return Invalid("its stamp is ", lag_s, " s from the frame's; it must be within ", kMaxLagS);
  if (!frame.reduced)
    RETURN_IF_ERROR(CheckFullSize(other.depth, other.color, sensors().CameraAt(other.camera)));
  return pipelines_[other.camera].Decode(other.depth, other.color, other.mask, warnings_);
}

FrontEnd::Result FrontEnd::Track(const Frame& frame, PreparedFrame prepared,
                                 std::span<const PlacedSubmap> submaps) {
  prepared.volumes = VolumesOf(submaps);
  prepared.scan_layers = ScanLayersOf(submaps);
  if (frame.hint && rig_.builds_map) tracker_->StartNear(frame.hint->map_T_camera);
  Result result = TrackImages(frame, prepared);
  if (result.estimate.reason == TrackingReason::kRepeated) {
    result.scans = last_scans_;
    return result;
  }
  std::vector<PlacedScan> placed = PlaceScans(frame, prepared);
  result.scans = ScanForObstacles(prepared, placed);
  last_scans_.clear();
  for (const DepthScan& scan : result.scans)
    last_scans_.push_back({scan.local_T_camera, scan.noise, scan.points, {}, scan.is_of_laser});
  if (result.estimate.should_integrate || result.estimate.state == TrackingState::kTracking) {
    std::erase_if(placed, [](const PlacedScan& scan) { return scan.is_contradicted; });
    result.placed_scans = std::move(placed);
  }
  if (!result.placed_scans.empty() && !prepared.cameras.empty())
    result.images = std::move(prepared.cameras.front().images);
  return result;
}

std::vector<PlacedScan> FrontEnd::PlaceScans(const Frame& frame, const PreparedFrame& prepared) {
  const SlidingWindow& window = tracker_->window();
  return scan_intake_.Place(frame, prepared.scans,
                            window.values().pose(BodyPose(window.newest().index)));
}

std::vector<DepthScan> FrontEnd::ScanForObstacles(const PreparedFrame& prepared,
                                                  std::span<const PlacedScan> placed) const {
  std::vector<DepthScan> scans;
  const double range_m = rig_.options.obstacles.range_m;
  if (range_m == 0) return scans;
  for (const PlacedScan& each : placed)
    std::ranges::move(SplitIntoViews(each.scan, each.local_T_scanner, range_m),
                      std::back_inserter(scans));
  for (const CameraFrame& camera :
       prepared.cameras.empty() ? prepared.cameras_without_depth : prepared.cameras) {
    const Sensors& sensors = camera.pipeline->sensors();
    scans.push_back(ScanDepth(camera.images.depth_m, sensors.camera, sensors.noise,
                              camera.pipeline->ModelOf(camera.motion), range_m));
    scans.back().local_T_camera = tracker_->window().LocalFromCamera(camera);
  }
  return scans;
}

FrontEnd::Result FrontEnd::TrackImages(const Frame& frame, PreparedFrame& prepared) {
  const auto is_blank = [](const CameraFrame& camera) { return IsBlank(camera.images.depth_m); };
  tracker_->Predict(frame.stamp_ns, frame.map_T_camera);
  for (CameraFrame& camera : prepared.cameras)
    DropUnreliable(camera.images, camera.pipeline->sensors());
  if (!prepared.pose_is_given && !prepared.cameras.empty() && !is_blank(prepared.cameras.front()) &&
      duplicates_.IsStale(frame.depth)) {
    if (prepared.scans.empty())
      return {tracker_->Propagate(TrackingState::kOdometryOnly, TrackingReason::kRepeated)};
    prepared.cameras.clear();
  }
  tracker_->Preprocess(prepared);
  if (prepared.cameras.empty() ||
      (!prepared.pose_is_given && std::ranges::all_of(prepared.cameras, is_blank))) {
    prepared.cameras_without_depth = std::exchange(prepared.cameras, {});
    Result result{.estimate = tracker_->TrackWithoutDepth(prepared),
                  .blank = prepared.scans.empty()};
    if (prepared.cameras_without_depth.empty()) return result;
    result.motion = prepared.cameras_without_depth.front().motion;
    result.raw = prepared.cameras_without_depth.front().raw;
    return result;
  }
  if (std::optional<Result> result = TrackSparsely(frame, prepared)) return *std::move(result);

  for (CameraFrame& camera : prepared.cameras) {
    camera.motion.velocity = tracker_->window().CameraVelocity(camera);
    camera.pipeline->Prepare(camera.images, camera.motion);
  }
  Result result{tracker_->Track(prepared)};
  for (CameraFrame& camera : prepared.cameras) {
    CameraPipeline& pipeline = pipelines_[camera.camera];
    pipeline.SetMasks(camera.dynamic_mask, std::move(camera.self_mask));
    if (!result.estimate.should_integrate) continue;
    result.frames.push_back(
        {&pipeline.pyramid(), tracker_->window().LocalFromCamera(camera), camera.low_res});
  }
  result.dynamic_mask = std::move(prepared.cameras.front().dynamic_mask);
  result.motion = prepared.cameras.front().motion;
  result.raw = prepared.cameras.front().raw;
  dense_schedule_.NoteDenseFrame(frame.stamp_ns, result.estimate, result.dynamic_mask);
  return result;
}

// A robot that localizes is held by the TSDF alone, and an arm's joints need its dense alignment.
std::optional<FrontEnd::Result> FrontEnd::TrackSparsely(const Frame& frame,
                                                        PreparedFrame& prepared) {
  if (!frame.may_skip_dense || !rig_.builds_map || rig_.articulation || prepared.pose_is_given ||
      prepared.volumes.empty() ||
      !dense_schedule_.MaySkip(frame.stamp_ns, tracker_->window().local_T_camera(),
                               prepared.cameras.front().raw->UsualDepthM()))
    return std::nullopt;
  CameraFrame& first = prepared.cameras.front();
  const std::shared_ptr<RawFrame> whole = first.raw;
  const DynamicMask& last_mask = dense_schedule_.dynamic_mask();
  if (std::optional<RawFrame> masked = whole->Without(first.pipeline->ToRaw(last_mask.mask)))
    first.raw = std::make_shared<RawFrame>(*std::move(masked));
  first.skips_dense = true;
  std::optional<Estimate> estimate = tracker_->TrackSparsely(prepared);
  if (!estimate) {
    first.skips_dense = false;
    first.raw = whole;
    return std::nullopt;
  }
  return Result{.estimate = *std::move(estimate),
                .blank = true,
                .dynamic_mask = last_mask,
                .motion = first.motion,
                .raw = first.raw};
}

FrontEnd::Result FrontEnd::Propagate(const Frame& frame, PreparedFrame prepared) {
  tracker_->Predict(frame.stamp_ns);
  PreparedFrame scans_alone{.scans = std::move(prepared.scans)};
  if (!scans_alone.scans.empty()) tracker_->Preprocess(scans_alone);
  Result result{tracker_->Propagate(TrackingState::kLost, TrackingReason::kNotLocalized)};
  // The images still show a robot's own links.
  if (rig_.articulation) return result;
  for (CameraFrame& camera : prepared.cameras)
    DropUnreliable(camera.images, camera.pipeline->sensors());
  result.scans = ScanForObstacles(prepared, PlaceScans(frame, scans_alone));
  return result;
}

KeyframeRecord FrontEnd::MakeKeyframe(TrajectoryId trajectory, Frame& frame) const {
  KeyframeRecord keyframe{{trajectory, frame.number},
                          std::move(frame.depth),
                          std::move(frame.color),
                          {},
                          {},
                          std::move(frame.mask),
                          pipelines_.front().ExcludedPixels()};
  const SlidingWindow& window = tracker_->window();
  for (SecondaryFrame& other : frame.others) {
    const CameraPipeline& pipeline = pipelines_[other.camera];
    const Eigen::Isometry3d body_T_other =
        window.ExtrinsicsOf({other.camera, other.stamp_ns})
            .body_T_sensor(window.values(), window.newest().index);
    keyframe.others.push_back({other.camera,
                               rig_.body_T_camera().inverse() * body_T_other,
                               std::move(other.depth),
                               std::move(other.color),
                               {},
                               std::move(other.mask),
                               pipeline.ExcludedPixels(),
                               pipeline.motion()});
  }
  keyframe.scans = scan_intake_.Latest(frame.stamp_ns, window.local_T_camera());
  return keyframe;
}

Sensors FrontEnd::CalibratedSensors() const {
  Sensors sensors = rig_.sensors;
  for (size_t i = 0; i < pipelines_.size(); ++i) {
    Sensors& camera = sensors.CameraAt(i);
    camera.initial_calibration = pipelines_[i].sensors().initial_calibration;
    camera.calibration = pipelines_[i].calibration();
    camera.noise = pipelines_[i].sensors().noise;
  }
  sensors.scanners = scan_intake_.Scanners();
  return sensors;
}

FrontEnd::State FrontEnd::Save() const {
  State state{tracker_->Save()};
  for (const CameraPipeline& pipeline : pipelines_)
    state.registrations.push_back(pipeline.registration().Save());
  return state;
}

absl::StatusOr<Estimate> FrontEnd::Restore(uint64_t last_number, const State& state) {
  RETURN_IF_ERROR(CheckSameJoints(state.tracker.values, rig_.articulation.get()));
  last_number_ = last_number;
  stamps_.Accept(state.tracker.stamp_ns);
  for (size_t i = 0; i < std::min(pipelines_.size(), state.registrations.size()); ++i)
    pipelines_[i].registration().Restore(state.registrations[i]);
  return tracker_->Restore(state.tracker);
}

std::vector<SubmapRef> FrontEnd::SubmapsInView(const Map& map, TrajectoryId component,
                                               const Eigen::Isometry3d& map_T_camera) const {
  std::vector<SubmapRef> submaps =
      map.FindSubmaps({FrustumBounds(sensors().camera, map_T_camera, gpu::kMaxDepthM), component});
  std::erase_if(submaps, [](const SubmapRef& submap) { return !submap.finished; });
  return submaps;
}

absl::StatusOr<View> FrontEnd::Render(RenderList render_list, const Eigen::Isometry3d& map_T_camera,
                                      const ViewOptions& options) {
  const gpu::Camera camera = EstimatedPinhole(sensors().camera, pipelines_.front().calibration());
  if (!raycaster_ || raycaster_->camera() != camera) raycaster_.emplace(*device_, camera);
  return RenderView(*device_, *raycaster_, std::move(render_list), map_T_camera, options);
}

}  // namespace voxhub
