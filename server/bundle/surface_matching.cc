#include "server/bundle/surface_matching.h"

#include <cmath>

#include "server/bundle/observability.h"

namespace voxhub {
namespace {

using Eigen::Vector3d;

// The poses and the calibration may still be off by so much.
double MaxGapM(double depth_m) { return 0.03 + 0.02 * depth_m; }

class SurfaceMatcher {
 public:
  SurfaceMatcher(const RawFrame& host, const PairEstimate& estimate)
      : host_(host), estimate_(estimate), host_T_target_(estimate.target_T_host.inverse()) {}

  std::optional<SurfaceMatch> MatchSurface(const SurfaceSample& sample) {
    const Vector3d point = host_T_target_ * estimate_.target.DepthPoint(sample.reading);
    if (point.z() < gpu::kMinDepthM) return std::nullopt;
    const Vector3d expected = estimate_.host.ProjectToDepth(point);
    const std::optional<SurfaceSample> seen = host_.SurfaceAt(expected.head<2>());
    if (!seen) return std::nullopt;
    const double gap_m = (seen->reading.z() - expected.z()) * seen->normal.dot(point) / point.z();
    if (std::abs(gap_m) >
        MaxGapM(point.z()) + 2 * host_.noise().SigmaM(static_cast<float>(point.z())))
      return std::nullopt;
    return IfAlike(*seen, sample);
  }

  std::optional<SurfaceMatch> MatchContour(const SurfaceSample& sample) {
    const Vector3d point = host_T_target_ * estimate_.target.DepthPoint(sample.reading);
    if (point.z() < gpu::kMinDepthM) return std::nullopt;
    const Vector3d expected = SurfaceSample{estimate_.host.ProjectToDepth(point)}.RawPoint();
    const Vector3d normal = host_T_target_.linear() * sample.normal;
    const SurfaceSample* nearest = nullptr;
    double least = std::pow(MaxGapM(point.z()), 2);
    for (const SurfaceSample& other : host_.contours()) {
      const double squared = (other.RawPoint() - expected).squaredNorm();
      if (squared >= least || other.normal.dot(normal) < kMinNormalCosine) continue;
      least = squared;
      nearest = &other;
    }
    return nearest != nullptr ? IfAlike(*nearest, sample) : std::nullopt;
  }

  const Observability& observability() const { return observability_; }

 private:
  static constexpr double kMinNormalCosine = 0.85;

  std::optional<SurfaceMatch> IfAlike(const SurfaceSample& in_host,
                                      const SurfaceSample& in_target) {
    const Vector3d normal = estimate_.target_T_host.linear() * in_host.normal;
    if (normal.dot(in_target.normal) < kMinNormalCosine) return std::nullopt;
    observability_.Add(in_target.RawPoint(), normal, in_target.normal);
    // The mean of two normals has less noise, and suits a curved surface.
    const Vector3d mean = host_T_target_.linear() * (normal + in_target.normal).normalized();
    return SurfaceMatch{{in_host.reading, mean}, in_target.reading};
  }

  const RawFrame& host_;
  const PairEstimate& estimate_;
  const Eigen::Isometry3d host_T_target_;
  Observability observability_;
};

}  // namespace

void MatchSurfaces(const RawFrame& host, const RawFrame& target, const PairEstimate& estimate,
                   size_t stride, Correspondences& correspondences) {
  SurfaceMatcher matcher(host, estimate);
  for (size_t i = 0; i < target.surfaces().size(); i += stride) {
    if (const auto match = matcher.MatchSurface(target.surfaces()[i]))
      correspondences.surfaces.push_back(*match);
  }
  correspondences.needs_contours = !matcher.observability().DegenerateDirections().empty();
  for (size_t i = 0; i < target.contours().size(); i += stride) {
    if (const auto match = matcher.MatchContour(target.contours()[i]))
      correspondences.contours.push_back(*match);
  }
  correspondences.degenerate_directions = matcher.observability().DegenerateDirections();
}

double OverlapOf(const RawFrame& host, const RawFrame& target,
                 const Eigen::Isometry3d& host_T_target) {
  constexpr size_t kProbes = 60;
  const std::vector<SurfaceSample>& samples = target.surfaces();
  double seen = 0;
  double count = 0;
  for (size_t i = 0; i < samples.size(); i += samples.size() / kProbes + 1, ++count) {
    const Vector3d point = host_T_target * samples[i].RawPoint();
    if (point.z() < gpu::kMinDepthM) continue;
    const std::optional<double> depth_m = host.DepthAt(point.hnormalized());
    if (depth_m && std::abs(*depth_m - point.z()) < 2 * MaxGapM(point.z())) ++seen;
  }
  return seen / std::max(count, 1.0);
}

}  // namespace voxhub
