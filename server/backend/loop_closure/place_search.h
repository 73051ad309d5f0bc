#pragma once

#include <Eigen/Geometry>
#include <functional>
#include <optional>
#include <vector>

#include "server/backend/loop_closure/loop_candidates.h"

namespace voxhub {

// This is a camera's pose in the frame of a component, which any of its trajectories names.
struct Place {
  TrajectoryId component{};
  Eigen::Isometry3d map_T_camera = Eigen::Isometry3d::Identity();
};

// Two poses that are nearer than this by PoseDistanceM are one place.
inline constexpr double kSamePlaceM = 0.3;
// A hint may be this far from the truth, which is 0.5 m and 20 degrees with some to spare.
inline constexpr double kHintRadiusM = 1.4;

// This is PoseDistanceM, or infinity between two components.
double PlaceDistanceM(const Place& a, const Place& b);

// This says how well a frame fits a place, after it was aligned there.
struct PlaceFit {
  bool has_overlap() const;
  // Returns whether this one is good, and the other clearly worse.
  bool Refutes(const PlaceFit& other) const;

  Place place;
  double overlap = 0;            // This is a share of the image.
  double inlier_ratio = 0;       // This is a share of the overlap, and so is the next.
  double see_through_ratio = 0;  // It lies behind the map's surface, which no passer-by explains.
  double texture_correlation = 0;
  bool texture_differs = false;
  bool by_features = false;                 // Matched features put the frame here too.
  Matrix6d information = Matrix6d::Zero();  // This is in the camera's tangent space.
  bool is_good = false;                     // Shape and texture agree with the map.
  bool is_conclusive = false;  // It is good, and the frame alone fixes all of the pose.
};

// This takes the keyframe of a submap that is nearest, and says whether the submap is to be used.
using SubmapFilter = std::function<bool(const PoseRecord&)>;

// Returns the submaps that have seen most nearly what a camera at the place sees, nearest first.
std::vector<PlacedSubmap> SubmapsSeenFrom(const Map& map, const KeyframeDatabase& database,
                                          gpu::Device& device, const Place& place,
                                          const SubmapFilter& filter = nullptr);

// A place search looks for the places of a map that the frame in a loader may show. Unlike a search
// for loops, it returns the poor fits too, so that the caller can weigh them against each other.
class PlaceSearch {
 public:
  PlaceSearch(const Map& map, const KeyframeDatabase& database, KeyframeLoader& loader,
              const BackendOptions& options, SubmapFilter filter = nullptr)
      : map_(map),
        database_(database),
        loader_(loader),
        options_(options),
        filter_(std::move(filter)) {}

  // Aligns the frame from a place. If that leads far away, the fit is at `start` and has no
  // inliers.
  PlaceFit FitAt(const Place& start);
  // Both return each place once.
  std::vector<PlaceFit> ByAppearance(const Features& features);
  // This searches each component but `skipped` for the frame's scan, if it has one.
  std::vector<PlaceFit> ByScan(TrajectoryId skipped = {});
  // It aligns from a grid of starts, or searches for the scan, and returns only conclusive fits.
  std::vector<PlaceFit> Around(const Place& hint);

 private:
  PlaceFit Fit(const std::vector<PlacedSubmap>& submaps, const Place& start,
               const std::optional<Matrix6d>& information);
  PlaceFit FitImages(const std::vector<PlacedSubmap>& submaps, const Place& start,
                     const std::optional<Matrix6d>& information);
  PlaceFit FitNear(const Place& start, const std::optional<Matrix6d>& information);

  const Map& map_;
  const KeyframeDatabase& database_;
  KeyframeLoader& loader_;
  const BackendOptions& options_;
  const SubmapFilter filter_;
};

}  // namespace voxhub
