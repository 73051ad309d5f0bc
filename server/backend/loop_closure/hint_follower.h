#pragma once

#include <optional>

#include "server/backend/loop_closure/loop_detection.h"
#include "server/backend/loop_closure/place_search.h"

namespace voxhub {

// This turns a hint of a mapping robot's pose into guesses for the loops of its next keyframes.
class HintFollower {
 public:
  void Set(const MapCorrection& hint) {
    *this = {};
    hint_ = hint;
  }
  void Clear() { hint_.reset(); }

  // Returns a guess if the keyframe in `search` fits one place near the hint better than all
  // others.
  std::optional<LoopQuery::Guess> GuessFor(const Eigen::Isometry3d& trajectory_T_camera,
                                           PlaceSearch& search);

 private:
  std::optional<MapCorrection> hint_;
  bool has_fitted_ = false;
  int search_count_ = 0;
};

}  // namespace voxhub
