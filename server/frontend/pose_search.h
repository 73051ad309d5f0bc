#pragma once

#include <optional>
#include <vector>

#include "server/frontend/estimate.h"
#include "server/registration/dense_alignment.h"

namespace voxhub {

// A pose search compares one camera's newest frame with its recent keyframes. Dense alignment uses
// it to test its result, and to find other starts. Poses are `local_T_camera`.
class PoseSearch {
 public:
  virtual ~PoseSearch() = default;

  struct Evidence {
    bool is_confirmed = false;   // Most corners that the keyframes expect were found.
    bool is_refuted = false;     // They expect many, and hardly any were.
    double explained_share = 1;  // See Agreement.
    std::vector<Vector6d> degenerate_directions;
    std::optional<PosePrior> located;  // The keyframes put the frame here.
  };
  // This is for a pose that alignment has just reached, and the directions that it left free.
  virtual Evidence Test(const Eigen::Isometry3d& pose,
                        const std::vector<Vector6d>& degenerate_directions) = 0;

  // Locates the frame from `rival` by only the pixels that count as static now, and returns how far
  // that is from where it was located from `pose`. It returns nothing if they have too few corners.
  virtual std::optional<double> GapToStaticCornersM(const Eigen::Isometry3d& pose,
                                                    const Eigen::Isometry3d& rival) = 0;

  // Returns the corners that are where the keyframes had them, under any mask too. They are in the
  // camera's frame.
  virtual std::vector<Eigen::Vector3d> StaticCorners(const Eigen::Isometry3d& pose) const = 0;

  // Prepares the images again if the velocity that the keyframes show for this pose calls for it,
  // and returns whether it did.
  virtual bool CorrectImages(const Eigen::Isometry3d& pose) = 0;

  // Both return the most likely first. The first keeps within `reach_m` of the expected position,
  // or of the last one that the camera saw.
  virtual std::vector<PosePrior> ByFeatures(const Eigen::Isometry3d& expected, double reach_m) = 0;
  virtual std::vector<PosePrior> ByShape(const Eigen::Isometry3d& expected) = 0;
};

}  // namespace voxhub
