#include "server/registration/scan_matcher.h"

#include "server/geometry/eigendecomposition.h"
#include "server/registration/degeneracy.h"
#include "server/registration/laser_matcher.h"
#include "server/registration/lidar_matcher.h"

namespace voxhub {

void ScanResiduals::Add(const Eigen::Vector3f& point, const Eigen::Vector3f& normal,
                        const Eigen::Vector3f& own_normal, float variance_rad2, float residual_m,
                        float weight) {
  // The noise of normals is estimated only this well.
  constexpr float kNoiseMargin = 2;
  Eigen::Matrix<float, 6, 1> row;
  row << normal, point.cross(normal);
  hessian_.noalias() += weight * row * row.transpose();
  gradient_ += weight * residual_m * row;
  const Eigen::Vector4f homogeneous = point.homogeneous();
  const float noise_share =
      kNoiseMargin * variance_rad2 / static_cast<float>(kMinNormalRad * kMinNormalRad);
  moments_.noalias() += weight * (1 + noise_share) * homogeneous * homogeneous.transpose();
  ++count_;
  if (own_normal == normal) return;
  Eigen::Matrix<float, 6, 1> change;
  change << normal - own_normal, point.cross(normal - own_normal);
  unshared_.noalias() += weight * row * change.transpose();
}

NormalEquations6 ScanResiduals::Information() const {
  constexpr int kMinPoints = 12;
  // Points share the flaws of the map and the scanner, so more than these tell no more.
  constexpr double kMaxIndependentPoints = 1000;
  if (count_ < kMinPoints) return {};
  const Eigen::Matrix4d moments = moments_.cast<double>();
  const Eigen::Vector3d sum = moments.col(3).head<3>();
  const Eigen::Matrix3d squares = moments.topLeftCorner<3, 3>();
  Eigen::Matrix3d cross;
  cross << 0, -sum.z(), sum.y(), sum.z(), 0, -sum.x(), -sum.y(), sum.x(), 0;
  gpu::GradientHessians gradients;
  gradients.model = hessian_.cast<double>();
  gradients.shared = gradients.model - (unshared_ + unshared_.transpose()).cast<double>() / 2;
  gradients.unit << moments(3, 3) * Eigen::Matrix3d::Identity(), -cross, cross,
      squares.trace() * Eigen::Matrix3d::Identity() - squares;
  const double share = std::min(kMaxIndependentPoints / count_, 1.0);
  return Degeneracy::Observed({share * gradients.model, share * gradient_.cast<double>()},
                              gradients);
}

std::unique_ptr<ScanMatcher> ScanMatcher::For(const Scan& scan,
                                              std::span<const PlacedScanLayer> layers,
                                              const Eigen::Isometry3d& frame_T_scanner) {
  return scan.is_planar() ? MakeLaserMatcher(layers, frame_T_scanner) : MakeLidarMatcher(layers);
}

bool HasSettled(const Scan& scan, const Eigen::Isometry3d& before_T_after, int level) {
  constexpr double kSettledM = 0.002;
  const Vector6d step = Local(before_T_after);
  return step.head<3>().norm() + scan.usual_range_m * step.tail<3>().norm() <
         kSettledM * (1 << 2 * level);
}

ScanRegistration RegisterScan(const ScanMatcher& matcher, const Scan& scan,
                              const Eigen::Isometry3d& start) {
  const Matrix6d damping = Inverted(DiagonalCovariance(0.5, 0.2));
  ScanRegistration result{start};
  Eigen::Isometry3d& pose = result.frame_T_scanner;
  for (int level = matcher.level_count() - 1; level >= 0; --level) {
    for (int iteration = 0; iteration < kMaxScanIterations; ++iteration) {
      const NormalEquations6 points = matcher.Linearize(scan, pose, level);
      const NormalEquations6 plane = matcher.HoldToPlane(scan, pose);
      result.information = points.hessian + plane.hessian;
      const Eigen::Isometry3d step =
          Retract(-Inverted(result.information + damping) * (points.gradient + plane.gradient));
      pose = Normalized(pose * step);
      if (HasSettled(scan, step, level)) break;
    }
  }
  result.fit = matcher.Judge(scan, pose);
  return result;
}

}  // namespace voxhub
