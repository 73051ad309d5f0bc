#include "server/frontend/sparse/keyframe_window.h"

#include <tbb/parallel_for.h>

#include <algorithm>

#include "server/bundle/pair_selection.h"
#include "server/bundle/raw_features.h"
#include "server/bundle/surface_matching.h"
#include "server/frontend/keyframe_selector.h"

namespace voxhub {

KeyframeWindow::KeyframeWindow(const Sensors& sensors, const FrontendOptions& options)
    : options_(options) {
  bundle_.cameras.emplace(0,
                          Bundle::Camera{sensors.camera, sensors.noise,
                                         sensors.calibration.value_or(sensors.initial_calibration),
                                         CalibrationPrior(sensors)});
  if (sensors.self_calibrates && !sensors.noise_is_given) noise_.emplace(sensors.noise);
}

void KeyframeWindow::Clear() {
  // The first few pairs may all be of something that moved, and taught the calibration wrongly.
  constexpr size_t kMinTrustedPairs = 20;
  if (bundle_.pairs.size() >= kMinTrustedPairs) {
    for (const auto& [id, keyframe] : keyframes_) bundle_.Marginalize(id);
  }
  keyframes_.clear();
  bundle_.views.clear();
  bundle_.pairs.clear();
}

std::vector<KeyframeWindow::Id> KeyframeWindow::Nearest(const Eigen::Isometry3d& pose,
                                                        size_t count) const {
  std::vector<std::pair<double, Id>> distances;
  for (const auto& [id, view] : bundle_.views)
    distances.emplace_back(PoseDistanceM(view.pose, pose), id);
  std::ranges::sort(distances);
  std::vector<Id> ids(std::min(count, distances.size()));
  for (size_t i = 0; i < ids.size(); ++i) ids[i] = distances[i].second;
  return ids;
}

PlacedKeyframe KeyframeWindow::Placed(Id id) const {
  return {keyframes_.at(id).images, bundle_.ModelOf(id), bundle_.views.at(id).pose};
}

const Features& KeyframeWindow::FeaturesOf(Id id) {
  Keyframe& keyframe = keyframes_.at(id);
  if (!keyframe.features)
    keyframe.features = ExtractFeatures(keyframe.images->frame, bundle_.ModelOf(id));
  return *keyframe.features;
}

bool KeyframeWindow::Accepts(const RawFrame& frame, const Eigen::Isometry3d& pose) const {
  // A keyframe nearby does not do if the scene has changed since, or something hid it then.
  constexpr double kMinOverlap = 0.5;
  constexpr size_t kMinSurfaces = 20;
  return frame.surfaces().size() >= kMinSurfaces &&
         std::ranges::none_of(bundle_.views, [&](const auto& entry) {
           const Eigen::Isometry3d keyframe_T_frame = entry.second.pose.inverse() * pose;
           return IsWithinKeyframeSpacing(keyframe_T_frame, frame.UsualDepthM(), options_) &&
                  OverlapOf(keyframes_.at(entry.first).images->frame, frame, keyframe_T_frame) >
                      kMinOverlap;
         });
}

KeyframeWindow::Id KeyframeWindow::Add(RawFrame frame, const Eigen::Isometry3d& pose,
                                       const FrameMotion& motion, const VelocityPrior& velocity) {
  constexpr size_t kMaxKeyframes = 20;
  constexpr size_t kMaxRelinearized = 8;
  // The TSDF was fused at the tracked poses, so the keyframes must stay about this near to those.
  const Vector6d pose_sigmas = PerAxis(0.02, 0.02);
  if (keyframes_.size() >= kMaxKeyframes) {
    const Id farthest = Nearest(pose, SIZE_MAX).back();
    bundle_.Marginalize(farthest);
    keyframes_.erase(farthest);
  }
  const Id id = next_id_++;
  const auto images = std::make_shared<const KeyframeImages>(
      std::move(frame), CameraModel(camera().pinhole, camera().calibration, motion));
  keyframes_[id] = {images};
  bundle_.views[id] = {0, pose, motion, velocity, pose, pose_sigmas, images->scale_derivative};
  const size_t first_new = bundle_.pairs.size();
  AddPairs(id);
  if (bundle_.pairs.size() == first_new) return id;

  bundle_.Step();
  bundle_.Relinearize(kMaxRelinearized, 1);
  bundle_.Step();
  if (noise_) {
    const Bundle::Pair& nearest = bundle_.pairs[first_new];
    noise_->Add(nearest.correspondences, bundle_.EstimateOf(nearest.host, nearest.target));
    camera().noise = noise_->noise();
  }
  return id;
}

void KeyframeWindow::AddPairs(Id id) {
  constexpr size_t kMaxPairs = 4;
  const RawFrame& frame = keyframes_.at(id).images->frame;
  std::vector<PartnerCandidate> candidates;
  for (const auto& [other, keyframe] : keyframes_) {
    if (other == id) continue;
    candidates.push_back(
        {other, OverlapOf(keyframe.images->frame, frame,
                          bundle_.views.at(other).pose.inverse() * bundle_.views.at(id).pose)});
  }
  const std::vector<Id> partners = ChoosePartners(std::move(candidates), kMaxPairs);
  std::vector<std::optional<Bundle::Pair>> pairs(partners.size());
  tbb::parallel_for(size_t{0}, partners.size(), [&](size_t i) {
    pairs[i] = MatchPair(bundle_, {partners[i], keyframes_.at(partners[i]).images.get()},
                         {id, keyframes_.at(id).images.get()});
  });
  for (std::optional<Bundle::Pair>& pair : pairs) {
    if (!pair) continue;
    corner_pair_count_ += pair->equations.corner_inliers > 0 ? 1 : 0;
    bundle_.pairs.push_back(*std::move(pair));
  }
}

void KeyframeWindow::SetVelocityPrior(Id id, const VelocityPrior& velocity) {
  const auto found = bundle_.views.find(id);
  if (found == bundle_.views.end()) return;
  Bundle::View& view = found->second;
  // The first keyframe had no frame before it, and so no velocity.
  if (bundle_.pairs.empty()) view.motion.velocity = velocity.mean;
  view.velocity = velocity;
}

}  // namespace voxhub
