#include "server/robots/front_end.h"

#include <algorithm>
#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/space/frustum.h"

namespace voxhub {

namespace {

std::deque<Eye> EyesOf(gpu::Device& device, const Sensors& sensors, double voxel_size_m,
                       bool static_scene) {
  std::deque<Eye> eyes;
  for (size_t i = 0; i <= sensors.others.size(); ++i)
    eyes.emplace_back(device, sensors.CameraAt(i), voxel_size_m, static_scene);
  return eyes;
}

// As a keyframe keeps them: just those that were not fused.
EncodedImage MaskOf(const Movers& movers) {
  Image<uint8_t> mask = movers.mask;
  for (uint8_t& cell : mask.pixels)
    cell = cell > UINT8_MAX * (1 - gpu::kMinStillness) ? UINT8_MAX : 0;
  return std::ranges::any_of(mask.pixels, std::identity()) ? WrapMask(mask) : EncodedImage();
}

}  // namespace

FrontEnd::FrontEnd(const Map& map, Sensors sensors, const Assumptions& assumptions)
    : sensors_(std::move(sensors)),
      device_(map.MakeDevice()),
      eyes_(EyesOf(*device_, sensors_, map.voxel_size_m(), assumptions.static_scene)),
      tracker_(*device_, pyramid(), eyes_.front().segmenter(), sensors_, assumptions) {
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
  std::vector<FrameImages> images;
  ASSIGN_OR_RETURN(images.emplace_back(),
                   eyes_.front().Decode(frame.depth, frame.color, frame.mask, notices_));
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

Eigen::Isometry3d FrontEnd::BodyFromShot(const Frame& frame, const Shot& shot) const {
  return tracker_.MotionOver(ToSeconds(shot.stamp_ns - frame.stamp_ns)) *
         sensors_.CameraAt(shot.camera).body_T_camera();
}

FrontEnd::Location FrontEnd::Locate(const Frame& frame, std::vector<FrameImages> images,
                                    const std::vector<gpu::PlacedVolume>& model) {
  const auto eye_of = [&](size_t i) -> Eye& {
    return eyes_[i == 0 ? 0 : frame.others[i - 1].camera];
  };
  for (size_t i = 0; i < images.size(); ++i) DropUnreliable(images[i], eye_of(i).sensors());
  if (!frame.map_T_camera && std::ranges::all_of(images, IsBlank, &FrameImages::depth_m)) {
    return {tracker_.Coast(frame.stamp_ns,
                           model.empty() ? TrackingState::kOdometryOnly : TrackingState::kLost),
            true};
  }
  if (!frame.map_T_camera && repeats_.IsStale(frame.depth) && !IsBlank(images.front().depth_m)) {
    return {tracker_.Coast(frame.stamp_ns, TrackingState::kOdometryOnly)};
  }
  for (size_t i = 0; i < images.size(); ++i) eye_of(i).Prepare(images[i]);
  if (model.empty()) std::ranges::for_each(side_views_, &ModelView::Expire);
  tracker_.SetHurried(frame.hurried);
  for (ModelView& view : side_views_) view.SetHurried(frame.hurried);
  std::vector<SideView> sides;
  sides.reserve(frame.others.size());
  for (const Shot& shot : frame.others)
    sides.push_back(
        {&side_views_[shot.camera - 1], eyes_[shot.camera].segmenter(), BodyFromShot(frame, shot)});

  Location location{frame.map_T_camera
                        ? tracker_.Place(frame.stamp_ns, *frame.map_T_camera)
                        : tracker_.Track(frame.stamp_ns, std::move(images.front()), model, sides)};
  const bool trusted = location.estimate.trusted;
  for (size_t i = 0; i < images.size(); ++i) {
    Eye& eye = eye_of(i);
    const Eigen::Isometry3d local_T_camera =
        i == 0 ? location.estimate.local_T_camera
               : tracker_.state().local_T_body.back() * BodyFromShot(frame, frame.others[i - 1]);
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
                          MaskOf(eyes_.front().movers())};
  for (Shot& shot : frame.others) {
    keyframe.others.push_back(
        {shot.camera, sensors_.body_T_camera().inverse() * BodyFromShot(frame, shot),
         std::move(shot.depth), std::move(shot.color), eyes_[shot.camera].color_from_depth(),
         std::move(shot.mask), MaskOf(eyes_[shot.camera].movers())});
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
