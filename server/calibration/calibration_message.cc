#include "server/calibration/calibration_message.h"

#include <cmath>
#include <numbers>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

constexpr double kDegree = std::numbers::pi / 180;

// About how many axes the camera has clearly turned.
int AxisCountOf(FeatureTrack::Cameras cameras) {
  constexpr double kMinTurnRad = 4 * kDegree;
  Matrix6d spread = Matrix6d::Zero();
  for (const Eigen::Isometry3d& camera : cameras) {
    const Vector6d turn = Local(cameras.front().inverse() * camera).cwiseProduct(PerAxis(0, 1));
    spread += turn * turn.transpose() / static_cast<double>(cameras.size());
  }
  return static_cast<int>(
      (Eigendecompose(spread).values.array() > kMinTurnRad * kMinTurnRad).count());
}

std::string WhyNotEnough(const Calibration& calibration, FeatureTrack::Cameras cameras,
                         bool agrees) {
  constexpr int kMinLandmarks = 20;
  if (cameras.size() < 3) return "the camera has hardly moved, or its frames have no colour";
  if (calibration.landmark_count < kMinLandmarks)
    return "the images show too few corners; look at more texture, or put up AprilTags (36h11)";
  if (!agrees)
    return "the images and the joints disagree; check the camera's link, the joints' names and the "
           "clocks";
  const int axes = AxisCountOf(cameras);
  if (axes > 1)
    return "the camera must turn farther and more often, or a base that moves needs odometry";
  return absl::StrCat("the camera has turned about ", axes == 1 ? "one axis only" : "no axis",
                      ", and must turn by 30 degrees or so about two");
}

std::string Describe(const Vector6d& direction) {
  const bool slides = direction.head<3>().norm() > 2 * direction.tail<3>().norm();
  const Eigen::Vector3d axis = (slides ? direction.head<3>() : direction.tail<3>()).normalized();
  return absl::StrFormat("%s (%.2f %.2f %.2f)", slides ? "position along" : "turn about", axis.x(),
                         axis.y(), axis.z());
}

}  // namespace

std::string DescribeCalibration(const Calibration& calibration, FeatureTrack::Cameras cameras,
                                bool agrees) {
  const Eigen::VectorXd variances = calibration.covariance.diagonal();
  std::string verdict = calibration.enough
                            ? absl::StrFormat("the mount is known to %.1f mm and %.2f degrees",
                                              1000 * std::sqrt(variances.head<3>().sum()),
                                              std::sqrt(variances.segment<3>(3).sum()) / kDegree)
                            : "not enough: " + WhyNotEnough(calibration, cameras, agrees);
  std::vector<std::string> frozen;
  for (const Vector6d& direction : calibration.frozen_directions)
    frozen.push_back("the camera's " + Describe(direction));
  if (frozen.size() == 6) frozen = {"the whole mount"};
  for (const Calibration::Joint& joint : calibration.joints) {
    if (joint.frozen) frozen.push_back(joint.name);
  }
  if (!frozen.empty())
    absl::StrAppend(&verdict, "; unobservable, and left as given: ", absl::StrJoin(frozen, ", "));
  return verdict;
}

}  // namespace voxhub
