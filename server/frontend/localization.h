#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <optional>
#include <vector>

#include "server/frontend/estimate.h"
#include "server/frontend/place_hypotheses.h"

namespace voxhub {

// This places the tracker's local frame in a component.
struct Fix {
  static Fix Of(const Place& place, const Eigen::Isometry3d& local_T_camera) {
    return {place.component, place.map_T_camera * local_T_camera.inverse()};
  }
  Place PlaceOf(const Eigen::Isometry3d& local_T_camera) const {
    return {component, map_T_local * local_T_camera};
  }

  TrajectoryId component{};
  Eigen::Isometry3d map_T_local;
};

// This is what a robot that localizes believes of its place, and how far it trusts that. Each frame
// gets Observe, then Examine if that asks for it, and Report. docs/localization.md has the rules.
class Localization {
 public:
  // The robot gives up its fix, and is looked for near this one first.
  void Hint(const Fix& hint);
  // The robot goes on from a fix of an earlier stream.
  void Resume(const Fix& fix);
  // The map has moved around the fix, or its component has joined another.
  void MoveFix(TrajectoryId component, const Eigen::Isometry3d& new_T_map);

  // This is the last fix, even if the robot is lost.
  const std::optional<Fix>& fix() const { return fix_; }
  bool is_lost() const { return trust_ == Trust::kLost; }
  bool has_hint() const { return hint_.has_value(); }
  // Returns what the next frame is to be tracked against, if anything.
  std::optional<Fix> FixToTrack() const;

  // Takes the tracker's result, and returns whether the frame has to be examined.
  bool Observe(int64_t stamp_ns, const Estimate& estimate, double moving_share);
  // Compares the frame with the fix and with all other places. `guess` is one more to try.
  void Examine(PlaceSearch& search, const Features& features, const std::optional<Fix>& guess);
  // Takes the estimate into the map, and gives it the state and the covariance that are due.
  void Report(Estimate& estimate) const;

 private:
  enum class Trust {
    kLost,
    kUnverified,  // Odometry has carried the fix farther than tracking can be trusted to correct.
    kVerified,
  };

  std::optional<PlaceHypotheses::Prior> Prior() const;
  // Returns whether the frame bears the fix out.
  bool Supports(const PlaceFit& own) const;
  void SearchNearPrior(PlaceSearch& search, std::vector<PlaceFit>& found);
  void Accept(const PlaceFit& fit);

  std::optional<Fix> fix_;
  Trust trust_ = Trust::kLost;
  PlaceHypotheses hypotheses_;
  std::optional<Fix> hint_;
  std::optional<double> hint_way_m_;  // The robot has come this far since the hint.

  // These are of the newest frame.
  int64_t stamp_ns_ = 0;
  Eigen::Isometry3d local_T_camera_ = Eigen::Isometry3d::Identity();
  bool has_odometry_ = false;
  bool is_tracked_ = false;
  bool is_supported_ = false;
  std::optional<PlaceFit> accepted_;

  // The camera has moved by this since the hypotheses were last updated.
  Eigen::Isometry3d step_ = Eigen::Isometry3d::Identity();
  // It was here when the map last bore the fix out.
  std::optional<Eigen::Isometry3d> local_T_supported_;
  int contradicted_frames_ = 0;
  std::optional<int64_t> examined_ns_;
  std::optional<int64_t> searched_near_ns_;
  std::optional<int64_t> searched_by_scan_ns_;
};

}  // namespace voxhub
