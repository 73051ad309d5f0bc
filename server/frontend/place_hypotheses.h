#pragma once

#include <optional>
#include <vector>

#include "absl/functional/function_ref.h"
#include "server/backend/loop_closure/place_search.h"

namespace voxhub {

// These are the places where a robot that localizes may be. Each follows the robot's motion and is
// fitted to every frame, until a better one has refuted it on several.
class PlaceHypotheses {
 public:
  // The robot is thought to be within `radius_m` of a place, by a hint or by its odometry.
  struct Prior {
    bool Admits(const PlaceFit& fit) const { return PlaceDistanceM(place, fit.place) < radius_m; }

    Place place;
    double radius_m = 0;
  };

  // `step` is the camera's motion since the last call, and `found` is what a search has found for
  // this frame. `fit_at` fits the frame to a place.
  void Update(const Eigen::Isometry3d& step, const std::vector<PlaceFit>& found,
              absl::FunctionRef<PlaceFit(const Place&)> fit_at);
  void Clear() { hypotheses_.clear(); }

  bool empty() const { return hypotheses_.empty(); }
  // Both return fits of the last frame. The leader has fitted most frames.
  const PlaceFit& leader() const { return hypotheses_.front().fit; }
  std::vector<PlaceFit> fits() const;
  // Returns the fit of the only hypothesis, or of the only one that the prior admits, once that has
  // fitted several frames.
  std::optional<PlaceFit> Winner(const std::optional<Prior>& prior) const;

 private:
  struct Hypothesis {
    PlaceFit fit;
    int good_frames = 0;
    int refuted_frames = 0;  // Each frame that does not refute it takes one off.
    double unmapped_m = 0;   // It has come this far since it last overlapped the map.
  };

  bool IsRefuted(const PlaceFit& fit) const;
  void Add(const std::vector<PlaceFit>& found);
  void Prune();

  std::vector<Hypothesis> hypotheses_;
  int poor_frames_ = 0;  // So many in a row have fitted none well.
};

}  // namespace voxhub
