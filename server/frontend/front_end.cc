#include "server/frontend/front_end.h"

#include <algorithm>
#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/map/layers/frustum.h"

namespace voxhub {

namespace {

std::deque<CameraPipeline> PipelinesOf(gpu::Device& device, const Sensors& sensors,
                                       double voxel_size_m, bool static_scene) {
  std::deque<CameraPipeline> pipelines;
  for (size_t i = 0; i <= sensors.others.size(); ++i)
    pipelines.emplace_back(device, sensors.CameraAt(i), voxel_size_m, static_scene);
  return pipelines;
}

}  // namespace

FrontEnd::FrontEnd(const Map& map, Sensors sensors, const Assumptions& assumptions,
                   std::shared_ptr<const Articulation> articulation)
    : sensors_(std::move(sensors)),
      articulation_(std::move(articulation)),
      device_(map.MakeDevice()),
      pipelines_(PipelinesOf(*device_, sensors_, map.voxel_size_m(), assumptions.static_scene)),
      tracker_(*device_, pyramid(), pipelines_.front().segmenter(), sensors_, assumptions,
               articulation_.get()) {
  if (articulation_ && !articulation_->geometry.complaint.empty())
    warnings_.push_back(articulation_->geometry.complaint);
  for (size_t i = 1; i < pipelines_.size(); ++i)
    side_views_.emplace_back(*device_, pipelines_[i].pyramid());
}

std::vector<std::string> FrontEnd::TakeWarnings() {
  for (std::string& warning : tracker_.TakeWarnings()) warnings_.push_back(std::move(warning));
  return std::exchange(warnings_, {});
}

absl::StatusOr<std::vector<FrameImages>> FrontEnd::Accept(const Frame& frame) {
  if (frame.number <= last_number_) {
    return Invalid("frame number ", frame.number, " does not follow ", last_number_,
                   "; numbers start at 1 and rise");
  }
  if (frame.stamp_ns == last_stamp_ns_)
    return Invalid("the stamp repeats that of the frame before");
  if (frame.stamp_ns < last_stamp_ns_) {
    return Invalid("the stamp goes back by ", ToSeconds(last_stamp_ns_ - frame.stamp_ns), " s");
  }
  RETURN_IF_ERROR(tracker_.CheckReady());
  std::vector<FrameImages> images(1);
  if (articulation_ && articulation_->calibrate && frame.depth.encoding == Encoding::kNone) {
    // Only the calibration has a use for it.
    RETURN_IF_ERROR(DecodeRawColor(frame.color, sensors_).status());
    images.front().depth_m = {sensors_.camera.width, sensors_.camera.height};
  } else {
    ASSIGN_OR_RETURN(images.front(),
                     pipelines_.front().Decode(frame.depth, frame.color, frame.mask, warnings_));
  }
  for (const SecondaryFrame& shot : frame.others) {
    ASSIGN_OR_RETURN(images.emplace_back(),
                     Within(absl::StrCat("camera ", shot.camera), AcceptShot(frame, shot)));
  }
  last_number_ = frame.number;
  last_stamp_ns_ = frame.stamp_ns;
  return images;
}

absl::StatusOr<FrameImages> FrontEnd::AcceptShot(const Frame& frame, const SecondaryFrame& shot) {
  // Over more, the robot's last speed does not tell where it was.
  constexpr double kMaxLagS = 0.1;
  if (shot.camera == 0 || shot.camera >= pipelines_.size())
    return Invalid("the sensors have ", side_views_.size(), " other cameras, which count from 1");
  if (std::ranges::count(frame.others, shot.camera, &SecondaryFrame::camera) > 1)
    return Invalid("the frame has two shots of it");
  if (const double lag_s = std::abs(ToSeconds(shot.stamp_ns - frame.stamp_ns)); lag_s > kMaxLagS)
    return Invalid("its stamp is ", lag_s, " s from the frame's; it must be within ", kMaxLagS);
  return pipelines_[shot.camera].Decode(shot.depth, shot.color, shot.mask, warnings_);
}

Extrinsics FrontEnd::MountOfShot(const SecondaryFrame& shot) const {
  return tracker_.MountAt(shot.stamp_ns,
                          Extrinsics::OfCamera(sensors_, articulation_.get(), shot.camera));
}

void FrontEnd::DropBody(const Frame& frame, std::vector<FrameImages>& images) {
  std::vector<SelfFilter> views;
  views.reserve(images.size());
  for (size_t i = 0; i < images.size(); ++i) {
    views.push_back({&images[i].depth_m, &PipelineOf(frame, i).sensors(),
                     i == 0 ? Extrinsics() : MountOfShot(frame.others[i - 1])});
  }
  tracker_.LookAtBody(views);
  for (size_t i = 0; i < images.size(); ++i)
    PipelineOf(frame, i).SetBodyMask(views[i].DropBody(*articulation_, tracker_.window()));
}

FrontEnd::Location FrontEnd::Locate(const Frame& frame, std::vector<FrameImages> images,
                                    const std::vector<gpu::PlacedVolume>& model) {
  tracker_.Expect(frame.stamp_ns, frame.map_T_camera);
  for (size_t i = 0; i < images.size(); ++i)
    DropUnreliable(images[i], PipelineOf(frame, i).sensors());
  if (!frame.map_T_camera && !IsBlank(images.front().depth_m) && duplicates_.IsStale(frame.depth)) {
    return {tracker_.Coast(TrackingState::kOdometryOnly)};
  }
  if (articulation_) DropBody(frame, images);
  if (!frame.map_T_camera && std::ranges::all_of(images, IsBlank, &FrameImages::depth_m))
    return {tracker_.Coast(model.empty() ? TrackingState::kOdometryOnly : TrackingState::kLost),
            true};
  for (size_t i = 0; i < images.size(); ++i) PipelineOf(frame, i).Prepare(images[i]);
  if (model.empty()) std::ranges::for_each(side_views_, &ModelPrediction::Expire);
  tracker_.SetDegraded(frame.degraded);
  for (ModelPrediction& view : side_views_) view.SetDegraded(frame.degraded);
  std::vector<SecondaryCamera> sides;
  sides.reserve(frame.others.size());
  for (const SecondaryFrame& shot : frame.others)
    sides.push_back(
        {&side_views_[shot.camera - 1], pipelines_[shot.camera].segmenter(), MountOfShot(shot)});

  Location location{frame.map_T_camera ? tracker_.Place()
                                       : tracker_.Track(std::move(images.front()), model, sides)};
  const bool should_integrate = location.estimate.should_integrate;
  for (size_t i = 0; i < images.size(); ++i) {
    CameraPipeline& eye = PipelineOf(frame, i);
    const Eigen::Isometry3d local_T_camera =
        i == 0 ? location.estimate.local_T_camera
               : MountOfShot(frame.others[i - 1]).local_T_it(tracker_.state());
    if (frame.map_T_camera && eye.segmenter() != nullptr)
      eye.segmenter()->Begin(frame.stamp_ns, local_T_camera);
    eye.Conclude(local_T_camera, should_integrate);
    if (should_integrate)
      location.frames.push_back({&eye.pyramid(), local_T_camera, eye.segmenter()});
  }
  location.dynamic_mask = pipelines_.front().dynamic_mask();
  return location;
}

KeyframeRecord FrontEnd::MakeKeyframe(TrajectoryId trajectory, Frame& frame) const {
  KeyframeRecord keyframe{{trajectory, frame.number},
                          std::move(frame.depth),
                          std::move(frame.color),
                          pipelines_.front().color_from_depth(),
                          {},
                          std::move(frame.mask),
                          pipelines_.front().ExcludedPixels()};
  for (SecondaryFrame& shot : frame.others) {
    keyframe.others.push_back(
        {shot.camera, body_T_camera().inverse() * MountOfShot(shot).body_T_it(tracker_.state()),
         std::move(shot.depth), std::move(shot.color), pipelines_[shot.camera].color_from_depth(),
         std::move(shot.mask), pipelines_[shot.camera].ExcludedPixels()});
  }
  return keyframe;
}

FrontEnd::Memory FrontEnd::Save() const {
  Memory memory{tracker_.Save()};
  for (const CameraPipeline& eye : pipelines_)
    memory.registrations.push_back(eye.registration().Save());
  return memory;
}

void FrontEnd::Resume(uint64_t last_number, const Memory& memory) {
  last_number_ = last_number;
  last_stamp_ns_ = memory.tracker.stamp_ns;
  tracker_.Resume(memory.tracker);
  for (size_t i = 0; i < std::min(pipelines_.size(), memory.registrations.size()); ++i)
    pipelines_[i].registration().Resume(memory.registrations[i]);
}

std::vector<SubmapRef> FrontEnd::SubmapsInView(const Map& map, TrajectoryId component,
                                               const Eigen::Isometry3d& map_T_camera) const {
  std::vector<SubmapRef> submaps =
      map.FindSubmaps({FrustumBounds(sensors_.camera, map_T_camera, gpu::kMaxDepthM), component});
  std::erase_if(submaps, [](const SubmapRef& submap) { return !submap.finished; });
  return submaps;
}

absl::StatusOr<View> FrontEnd::Render(RenderList render_list, const Eigen::Isometry3d& map_T_camera,
                                      const ViewOptions& options) {
  if (!raycaster_) raycaster_.emplace(*device_, sensors_.camera);
  return RenderView(*device_, *raycaster_, std::move(render_list), map_T_camera, options);
}

}  // namespace voxhub
