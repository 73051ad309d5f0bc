#include "server/bundle/pair_factor.h"

#include <cmath>

namespace voxhub {
namespace {

using Eigen::Vector2d;
using Eigen::Vector3d;
using Derivative = CameraModel::Derivative;

// Collects whitened residuals. Each is the component along some direction of the gap between a
// point of the host and one of the target, in the target's frame.
class PairRows {
 public:
  PairRows(size_t max_rows, PairOptions::Unknowns unknowns)
      : unknowns_(unknowns), rows_(SizeOf(unknowns) + 1, max_rows) {}

  bool has_host() const { return unknowns_ != PairOptions::Unknowns::kTarget; }

  void Add(double residual, const Vector3d& direction, const Vector3d& point,
           const Derivative& target, const Derivative& host) {
    constexpr int kCount = CameraCalibration::kCount;
    auto row = rows_.col(count_++);
    row.head<3>() = -direction;
    row.segment<3>(3) = direction.cross(point);
    row.segment<6>(PairEquations::kTargetVelocity) = -target.head<6>();
    row[row.size() - 1] = residual;
    if (!has_host()) return;
    row.segment<6>(PairEquations::kHostVelocity) = host.head<6>();
    if (unknowns_ == PairOptions::Unknowns::kOneCamera) {
      row.segment<kCount>(PairEquations::kCalibration) = (host - target).tail<kCount>();
      return;
    }
    row.segment<kCount>(PairEquations::kCalibration) = -target.tail<kCount>();
    row.segment<kCount>(PairEquations::kCalibration + kCount) = host.tail<kCount>();
  }

  // Returns J'J, with J'r and r'r as its last row and column, and starts anew.
  Eigen::MatrixXd TakeSums() {
    Eigen::MatrixXd sums = Eigen::MatrixXd::Zero(rows_.rows(), rows_.rows());
    if (count_ > 0) sums.selfadjointView<Eigen::Lower>().rankUpdate(rows_.leftCols(count_));
    count_ = 0;
    return sums.selfadjointView<Eigen::Lower>();
  }

 private:
  static int SizeOf(PairOptions::Unknowns unknowns) {
    using enum PairOptions::Unknowns;
    if (unknowns == kTarget) return PairEquations::kHostVelocity;
    return PairEquations::kCalibration +
           (unknowns == kOneCamera ? 1 : 2) * CameraCalibration::kCount;
  }

  PairOptions::Unknowns unknowns_;
  Eigen::MatrixXd rows_;  // A column has the derivatives of one residual, and then that itself.
  Eigen::Index count_ = 0;
};

constexpr double kInlierSigmas = 3;

// Returns the square root of the weight of a residual under the Cauchy loss.
double RootWeight(double squared_sigmas, double slack) {
  constexpr double kCauchySigmas = 2;
  // A sample is in about four pairs, and its error is the same in all.
  constexpr double kWeight = 0.25;
  return std::sqrt(kWeight / (1 + squared_sigmas / std::pow(kCauchySigmas * slack, 2)));
}

// Adds the reprojection error, and returns whether the match is an inlier.
bool AddCorner(const CornerMatch& match, const PairEstimate& estimate, const PairOptions& options,
               PairRows& rows) {
  // No camera model holds to less than this many radians.
  constexpr double kModelSigmaRad = 0.001;
  const auto& [host, target, target_T_host] = estimate;
  const SurfaceSample& surface = match.host.surface;
  const Vector3d in_host = PointOn(surface, match.host.ray, host);
  const Vector3d point = target_T_host * in_host;
  if (point.z() < gpu::kMinDepthM) return false;
  const Vector3d seen = target.ColorPoint(match.target_ray, point.z());
  Eigen::Matrix<double, 2, 3> projection;
  projection << Eigen::Matrix2d::Identity(), -seen.hnormalized();
  projection /= point.z();

  // Noise in the host's depth moves the corner along its epipolar line.
  const Vector2d along = projection * (target_T_host.linear() * in_host) *
                         (options.host_noise.SigmaM(static_cast<float>(in_host.z())) / in_host.z());
  // Motion blur smears a corner along its flow, and its neighbours into it.
  constexpr double kBlurS = 0.002;
  const auto blur_of = [&](const CameraModel& model) -> Eigen::Matrix2d {
    const Vector2d flow =
        kBlurS * model.motion().velocity.tail<3>().cross(Vector3d::UnitZ()).head<2>();
    return flow * flow.transpose();
  };
  const Eigen::Matrix2d covariance = match.covariance + along * along.transpose() + blur_of(host) +
                                     blur_of(target) +
                                     kModelSigmaRad * kModelSigmaRad * Eigen::Matrix2d::Identity();
  const Eigen::Matrix<double, 2, 3> whitened = covariance.llt().matrixL().solve(projection);
  const Vector2d residual = whitened * (point - seen);
  const double weight = RootWeight(residual.squaredNorm(), options.slack);

  // Both derivatives are taken at one point. Noise would otherwise reward a shrinking scene.
  const Vector2d expected_ray = match.target_ray + point.hnormalized() - seen.hnormalized();
  for (const int i : {0, 1}) {
    const Vector3d direction = weight * whitened.row(i);
    Derivative by_host;
    if (rows.has_host()) {
      // The point slides along its ray as the plane moves, and within the plane as the ray does.
      const Vector3d turned = target_T_host.linear().transpose() * direction;
      const Vector3d across = surface.normal * (turned.dot(in_host) / surface.normal.dot(in_host));
      by_host = host.DifferentiateColorPoint(match.host.ray, in_host.z(), turned - across) +
                host.DifferentiateDepthPoint(surface.reading, across);
    }
    rows.Add(weight * residual[i], direction, point,
             target.DifferentiateColorPoint(expected_ray, point.z(), direction), by_host);
  }
  return residual.norm() < kInlierSigmas;
}

// Adds the point-to-plane distance, and returns whether the match is an inlier. Its sigma is at
// least `sigma_share` of the depth.
bool AddSurface(const SurfaceMatch& match, double sigma_share, const PairEstimate& estimate,
                const PairOptions& options, PairRows& rows) {
  const auto& [host, target, target_T_host] = estimate;
  const Vector3d point = target_T_host * host.DepthPoint(match.host.reading);
  if (point.z() < gpu::kMinDepthM) return false;
  const Vector3d seen = target.DepthPoint(match.target_reading);
  const Vector3d normal = target_T_host.linear() * match.host.normal;
  const auto along_normal = [](const gpu::DepthNoise& noise, const Vector3d& reading,
                               const Vector3d& normal) {
    return noise.SigmaM(static_cast<float>(reading.z())) *
           normal.dot(reading.head<2>().homogeneous());
  };
  const double sigma_m =
      Vector3d(along_normal(options.host_noise, match.host.reading, match.host.normal),
               along_normal(options.target_noise, match.target_reading, normal),
               sigma_share * seen.z())
          .norm();
  const double residual = normal.dot(point - seen) / sigma_m;
  const double weight = RootWeight(residual * residual, options.slack);
  const Vector3d direction = weight / sigma_m * normal;

  // As for a corner, both derivatives are taken at the host's point.
  Vector3d reading = match.target_reading;
  reading.head<2>() += point.hnormalized() - seen.hnormalized();
  reading.z() += point.z() - seen.z();
  Derivative by_host;
  if (rows.has_host())
    by_host =
        host.DifferentiateDepthPoint(match.host.reading, weight / sigma_m * match.host.normal);
  rows.Add(weight * residual, direction, point, target.DifferentiateDepthPoint(reading, direction),
           by_host);
  return std::abs(residual) < kInlierSigmas;
}

// Lets the pose slide along a direction, by marginalizing a variable for that slide.
void MarginalizeSlide(const Vector6d& direction, Eigen::MatrixXd& sums) {
  const Eigen::VectorXd coupling = sums.leftCols<6>() * direction;
  sums -= coupling * (coupling.transpose() / (direction.dot(coupling.head<6>()) + 1e-3));
}

}  // namespace

PairEquations LinearizePair(const Correspondences& correspondences, const PairEstimate& estimate,
                            const PairOptions& options) {
  // No camera model holds to less than the first share of the depth, and edges are more ragged.
  constexpr double kSurfaceSigmaShare = 0.002;
  constexpr double kContourSigmaShare = 0.008;
  const auto& [corners, surfaces, contours, degenerate_directions, expected, needs_contours] =
      correspondences;
  PairRows rows(std::max(2 * corners.size(), surfaces.size() + contours.size()), options.unknowns);
  PairEquations equations;
  for (const SurfaceMatch& match : surfaces)
    equations.surface_inliers +=
        AddSurface(match, kSurfaceSigmaShare, estimate, options, rows) ? 1 : 0;
  for (const SurfaceMatch& match : contours)
    AddSurface(match, kContourSigmaShare, estimate, options, rows);
  Eigen::MatrixXd sums = rows.TakeSums();
  for (const Vector6d& direction : degenerate_directions) MarginalizeSlide(direction, sums);

  for (const CornerMatch& match : corners)
    equations.corner_inliers += AddCorner(match, estimate, options, rows) ? 1 : 0;
  sums += rows.TakeSums();
  const Eigen::Index size = sums.rows() - 1;
  equations.hessian = sums.topLeftCorner(size, size);
  equations.gradient = sums.col(size).head(size);
  return equations;
}

}  // namespace voxhub
