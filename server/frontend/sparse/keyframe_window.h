#pragma once

#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "server/bundle/bundle.h"
#include "server/bundle/frame_location.h"
#include "server/bundle/noise_estimator.h"
#include "server/features/features.h"
#include "server/options.h"

namespace voxhub {

// A keyframe window has the keyframes of one camera around where that is. Each new one brings a
// step of bundle adjustment over all of them, which also calibrates the camera. Poses are in the
// local frame.
class KeyframeWindow {
 public:
  using Id = Bundle::ViewId;

  KeyframeWindow(const Sensors& sensors, const FrontendOptions& options);

  // Forgets the keyframes, when their poses no longer hold.
  void Clear();
  bool empty() const { return keyframes_.empty(); }

  // Returns up to `count` keyframes, those whose views are nearest first.
  std::vector<Id> Nearest(const Eigen::Isometry3d& pose, size_t count) const;
  PlacedKeyframe Placed(Id id) const;
  // They are extracted when they are first needed.
  const Features& FeaturesOf(Id id);

  bool Accepts(const RawFrame& frame, const Eigen::Isometry3d& pose) const;
  Id Add(RawFrame frame, const Eigen::Isometry3d& pose, const FrameMotion& motion,
         const VelocityPrior& velocity);
  // The frame after a keyframe tells its velocity better.
  void SetVelocityPrior(Id id, const VelocityPrior& velocity);

  Bundle::Camera& camera() { return bundle_.cameras.at(0); }
  // Returns how many pairs of keyframes with corners have gone into the calibration.
  int corner_pair_count() const { return corner_pair_count_; }

 private:
  struct Keyframe {
    std::shared_ptr<const KeyframeImages> images;
    std::optional<Features> features;
  };

  void AddPairs(Id id);

  const FrontendOptions options_;
  std::map<Id, Keyframe> keyframes_;
  Bundle bundle_;
  std::optional<NoiseEstimator> noise_;  // It is absent if the user gave the noise.
  Id next_id_ = 0;
  int corner_pair_count_ = 0;
};

}  // namespace voxhub
