#include "server/frontend/front_end.h"

#include <algorithm>
#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/map/layers/frustum.h"

namespace voxhub {

namespace {

std::deque<Eye> EyesOf(gpu::Device& device, const Sensors& sensors, double voxel_size_m,
                       bool static_scene) {
  std::deque<Eye> eyes;
  for (size_t i = 0; i <= sensors.others.size(); ++i)
    eyes.emplace_back(device, sensors.CameraAt(i), voxel_size_m, static_scene);
  return eyes;
}

}  // namespace

FrontEnd::FrontEnd(const Map& map, Sensors sensors, const Assumptions& assumptions,
                   std::shared_ptr<const Articulation> articulation)
    : sensors_(std::move(sensors)),
      articulation_(std::move(articulation)),
      device_(map.MakeDevice()),
      eyes_(EyesOf(*device_, sensors_, map.voxel_size_m(), assumptions.static_scene)),
      tracker_(*device_, pyramid(), eyes_.front().segmenter(), sensors_, assumptions,
               articulation_.get()) {
  if (articulation_ && !articulation_->hull.complaint.empty())
    notices_.push_back(articulation_->hull.complaint);
  for (size_t i = 1; i < eyes_.size(); ++i) side_views_.emplace_back(*device_, eyes_[i].pyramid());
}

std::vector<std::string> FrontEnd::TakeNotices() {
  for (std::string& notice : tracker_.TakeNotices()) notices_.push_back(std::move(notice));
  return std::exchange(notices_, {});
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
                     eyes_.front().Decode(frame.depth, frame.color, frame.mask, notices_));
  }
  for (const Shot& shot : frame.others) {
    ASSIGN_OR_RETURN(images.emplace_back(),
                     Within(absl::StrCat("camera ", shot.camera), AcceptShot(frame, shot)));
  }
  last_number_ = frame.number;
  last_stamp_ns_ = frame.stamp_ns;
  return images;
}

absl::StatusOr<FrameImages> FrontEnd::AcceptShot(const Frame& frame, const Shot& shot) {
  // Over more, the robot's last speed does not tell where it was.
  constexpr double kMaxLagS = 0.1;
  if (shot.camera == 0 || shot.camera >= eyes_.size())
    return Invalid("the sensors have ", side_views_.size(), " other cameras, which count from 1");
  if (std::ranges::count(frame.others, shot.camera, &Shot::camera) > 1)
    return Invalid("the frame has two shots of it");
  if (const double lag_s = std::abs(ToSeconds(shot.stamp_ns - frame.stamp_ns)); lag_s > kMaxLagS)
    return Invalid("its stamp is ", lag_s, " s from the frame's; it must be within ", kMaxLagS);
  return eyes_[shot.camera].Decode(shot.depth, shot.color, shot.mask, notices_);
}

Mount FrontEnd::MountOfShot(const Shot& shot) const {
  return tracker_.MountAt(shot.stamp_ns,
                          Mount::OfCamera(sensors_, articulation_.get(), shot.camera));
}

void FrontEnd::DropBody(const Frame& frame, std::vector<FrameImages>& images) {
  std::vector<BodyView> views;
  views.reserve(images.size());
  for (size_t i = 0; i < images.size(); ++i) {
    views.push_back({&images[i].depth_m, &EyeOf(frame, i).sensors(),
                     i == 0 ? Mount() : MountOfShot(frame.others[i - 1])});
  }
  tracker_.LookAtBody(views);
  for (size_t i = 0; i < images.size(); ++i)
    EyeOf(frame, i).SetBodyMask(views[i].DropBody(*articulation_, tracker_.window()));
}

FrontEnd::Location FrontEnd::Locate(const Frame& frame, std::vector<FrameImages> images,
                                    const std::vector<gpu::PlacedVolume>& model) {
  tracker_.Expect(frame.stamp_ns, frame.map_T_camera);
  for (size_t i = 0; i < images.size(); ++i) DropUnreliable(images[i], EyeOf(frame, i).sensors());
  if (!frame.map_T_camera && !IsBlank(images.front().depth_m) && repeats_.IsStale(frame.depth)) {
    return {tracker_.Coast(TrackingState::kOdometryOnly)};
  }
  if (articulation_) DropBody(frame, images);
  if (!frame.map_T_camera && std::ranges::all_of(images, IsBlank, &FrameImages::depth_m))
    return {tracker_.Coast(model.empty() ? TrackingState::kOdometryOnly : TrackingState::kLost),
            true};
  for (size_t i = 0; i < images.size(); ++i) EyeOf(frame, i).Prepare(images[i]);
  if (model.empty()) std::ranges::for_each(side_views_, &ModelView::Expire);
  tracker_.SetHurried(frame.hurried);
  for (ModelView& view : side_views_) view.SetHurried(frame.hurried);
  std::vector<SideView> sides;
  sides.reserve(frame.others.size());
  for (const Shot& shot : frame.others)
    sides.push_back(
        {&side_views_[shot.camera - 1], eyes_[shot.camera].segmenter(), MountOfShot(shot)});

  Location location{frame.map_T_camera ? tracker_.Place()
                                       : tracker_.Track(std::move(images.front()), model, sides)};
  const bool trusted = location.estimate.trusted;
  for (size_t i = 0; i < images.size(); ++i) {
    Eye& eye = EyeOf(frame, i);
    const Eigen::Isometry3d local_T_camera =
        i == 0 ? location.estimate.local_T_camera
               : MountOfShot(frame.others[i - 1]).local_T_it(tracker_.state());
    if (frame.map_T_camera && eye.segmenter() != nullptr)
      eye.segmenter()->Begin(frame.stamp_ns, local_T_camera);
    eye.Conclude(local_T_camera, trusted);
    if (trusted) location.frames.push_back({&eye.pyramid(), local_T_camera, eye.segmenter()});
  }
  location.movers = eyes_.front().movers();
  return location;
}

KeyframeRecord FrontEnd::MakeKeyframe(TrajectoryId trajectory, Frame& frame) const {
  KeyframeRecord keyframe{{trajectory, frame.number},
                          std::move(frame.depth),
                          std::move(frame.color),
                          eyes_.front().color_from_depth(),
                          {},
                          std::move(frame.mask),
                          eyes_.front().UnfusedCells()};
  for (Shot& shot : frame.others) {
    keyframe.others.push_back(
        {shot.camera, body_T_camera().inverse() * MountOfShot(shot).body_T_it(tracker_.state()),
         std::move(shot.depth), std::move(shot.color), eyes_[shot.camera].color_from_depth(),
         std::move(shot.mask), eyes_[shot.camera].UnfusedCells()});
  }
  return keyframe;
}

FrontEnd::Memory FrontEnd::Remember() const {
  Memory memory{tracker_.Remember()};
  for (const Eye& eye : eyes_) memory.registrations.push_back(eye.registration().Remember());
  return memory;
}

void FrontEnd::Resume(uint64_t last_number, const Memory& memory) {
  last_number_ = last_number;
  last_stamp_ns_ = memory.tracker.stamp_ns;
  tracker_.Resume(memory.tracker);
  for (size_t i = 0; i < std::min(eyes_.size(), memory.registrations.size()); ++i)
    eyes_[i].registration().Resume(memory.registrations[i]);
}

std::vector<SubmapRef> FrontEnd::SubmapsInView(const Map& map, TrajectoryId component,
                                               const Eigen::Isometry3d& map_T_camera) const {
  std::vector<SubmapRef> submaps =
      map.FindSubmaps({FrustumBounds(sensors_.camera, map_T_camera, gpu::kMaxDepthM), component});
  std::erase_if(submaps, [](const SubmapRef& submap) { return !submap.finished; });
  return submaps;
}

absl::StatusOr<View> FrontEnd::Render(Scenery scenery, const Eigen::Isometry3d& map_T_camera,
                                      const ViewOptions& options) {
  if (!raycaster_) raycaster_.emplace(*device_, sensors_.camera);
  return RenderView(*device_, *raycaster_, std::move(scenery), map_T_camera, options);
}

}  // namespace voxhub
