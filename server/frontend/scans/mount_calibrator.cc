#include "server/frontend/scans/mount_calibrator.h"

#include <array>

#include "server/geometry/eigendecomposition.h"
#include "server/registration/degeneracy.h"
#include "server/registration/scan_matcher.h"
#include "server/sensors/low_res_pixels.h"

namespace voxhub {
namespace {

using Eigen::Vector3f;

// This is a depth image, as planes around its pixels.
class DepthSurface {
 public:
  explicit DepthSurface(const CameraFrame& frame)
      : depth_m_(frame.images.depth_m),
        camera_(frame.pipeline->sensors().camera.WithWidth(depth_m_.width)),
        noise_(frame.pipeline->sensors().noise),
        model_(frame.pipeline->ModelOf(frame.motion)) {}

  struct Patch {
    Vector3f centre;
    Vector3f normal;
    float sigma_m = 0;
    float variance_rad2 = 0;
  };
  // Returns nothing unless the image is flat where it shows the point.
  std::optional<Patch> Behind(const Vector3f& point) const {
    constexpr float kHalfWidthRad = 0.04f;
    const int pixel = PixelOf(camera_, point);
    if (pixel < 0) return std::nullopt;
    const int reach = std::max(static_cast<int>(kHalfWidthRad * camera_.fx), 1);
    std::array<Vector3f, 5> points;
    for (size_t i = 0;
         const auto& [right, down] : {std::pair(0, 0), {-1, 0}, {1, 0}, {0, -1}, {0, 1}}) {
      const int x = pixel % camera_.width + reach * right;
      const int y = pixel / camera_.width + reach * down;
      if (x < 0 || y < 0 || x >= camera_.width || y >= camera_.height || depth_m_.at(x, y) <= 0)
        return std::nullopt;
      const gpu::Float3 ray = camera_.Ray(static_cast<float>(x), static_cast<float>(y));
      points[i++] = model_.DepthPoint({ray.x, ray.y, depth_m_.at(x, y)}).cast<float>();
    }
    const float sigma_m = noise_.SigmaM(points[0].z());
    const Vector3f normal = (points[2] - points[1]).cross(points[4] - points[3]).normalized();
    for (const size_t i : {1, 3}) {
      if (std::abs(normal.dot(points[i] + points[i + 1] - 2 * points[0])) > 3 * sigma_m + 0.005f)
        return std::nullopt;
    }
    const float slope = sigma_m / (2 * kHalfWidthRad * points[0].z());
    return Patch{points[0], normal, sigma_m, slope * slope};
  }

 private:
  const Image<float>& depth_m_;
  const gpu::Camera camera_;
  const gpu::DepthNoise noise_;
  const CameraModel model_;
};

NormalEquations6 CompareWithDepth(const DepthSurface& surface, const Scan& scan,
                                  const Eigen::Isometry3f& camera_T_scanner, float scale_m) {
  constexpr float kSigmaM = 0.02f;
  ScanResiduals residuals;
  for (const Vector3f& seen : scan.points) {
    const Vector3f point = camera_T_scanner * seen;
    const std::optional<DepthSurface::Patch> patch = surface.Behind(point);
    if (!patch) continue;
    const float residual_m = patch->normal.dot(point - patch->centre);
    const Vector3f normal = camera_T_scanner.linear().transpose() * patch->normal;
    // A laser's points on the floor would tell of its height alone.
    if (std::abs(residual_m) > 4 * scale_m || (scan.is_planar() && std::abs(normal.z()) > 0.5f))
      continue;
    const float robust = 1 / (1 + residual_m * residual_m / (scale_m * scale_m));
    residuals.Add(seen, normal, normal, patch->variance_rad2, residual_m,
                  robust / (kSigmaM * kSigmaM + patch->sigma_m * patch->sigma_m));
  }
  return residuals.Information();
}

}  // namespace

MountCalibrator::MountCalibrator(const Scanner& scanner)
    : given_(scanner.base_T_scanner), estimate_(given_) {
  // A mount that was measured by hand is this far off, in metres and in radians.
  Vector6d sigmas = Vector6d::Constant(0.05);
  // Upright walls say nothing of a laser's height or tilt.
  if (scanner.kind == Scanner::Kind::kLaser) sigmas.segment<3>(2).setConstant(1e-5);
  information_ = sigmas.cwiseAbs2().cwiseInverse().asDiagonal();
}

std::optional<Eigen::Isometry3d> MountCalibrator::Add(const ScanFrame& scan,
                                                      const CameraFrame& camera,
                                                      const Eigen::Isometry3d& base_T_camera,
                                                      const Eigen::Isometry3d& local_T_camera) {
  // Views that are closer together share the flaws of the camera.
  constexpr double kSpacingM = 0.2;
  // In a faster turn, errors of timing would pass for those of the mount.
  constexpr double kMaxTurnRate = 0.6;
  // The flaws of a depth camera move the estimate by up to this much.
  constexpr double kSignificantM = 0.05;
  // They move it by more until many views have shown walls in each direction.
  constexpr double kSettledSigma = 0.007;
  if ((local_T_last_ && PoseDistanceM(*local_T_last_, local_T_camera) < kSpacingM) ||
      scan.velocity.tail<3>().norm() > kMaxTurnRate)
    return std::nullopt;
  local_T_last_ = local_T_camera;
  const DepthSurface surface(camera);
  const Scan sample = scan.scan.Sample().Deskewed(scan.velocity);
  const Eigen::Isometry3d mount_T_middle = scan.scan.base_T_scanner.inverse() * scan.body_T_scanner;
  const Eigen::Isometry3d before = estimate_;
  Matrix6d measured;
  for (const float scale_m : {0.1f, 0.05f, 0.03f}) {
    const NormalEquations6 equations = WithSharedError(
        CompareWithDepth(surface, sample,
                         (base_T_camera.inverse() * estimate_ * mount_T_middle).cast<float>(),
                         scale_m),
        DiagonalCovariance(0.015, 0.01));
    measured = equations.hessian;
    const Vector6d gradient =
        equations.gradient + information_ * Local(before.inverse() * estimate_);
    estimate_ = Normalized(estimate_ * Retract(-Inverted(information_ + measured) * gradient));
  }
  information_ += measured;
  const bool was_significant = is_significant_;
  is_significant_ = Inverted(information_).trace() < kSettledSigma * kSettledSigma &&
                    PoseDistanceM(given_, estimate_) > kSignificantM / (was_significant ? 2 : 1);
  if (is_significant_) return estimate_;
  return was_significant ? std::optional(given_) : std::nullopt;
}

}  // namespace voxhub
