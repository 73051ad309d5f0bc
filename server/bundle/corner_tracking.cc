#include "server/bundle/corner_tracking.h"

#include <algorithm>
#include <cmath>

namespace voxhub {
namespace {

using Eigen::Matrix2d;
using Eigen::Vector2d;
using Eigen::Vector3d;

constexpr int kPatchSide = 8;
// Rows of the image are columns here, so that both lie alike in memory.
using Patch = Eigen::Array<float, kPatchSide, kPatchSide>;

bool HasMargin(const Image<float>& image, const Vector2d& pixel, double margin) {
  return pixel.minCoeff() >= margin && pixel.x() < image.width - 1 - margin &&
         pixel.y() < image.height - 1 - margin;
}

// This is the host's patch as the target should show it.
struct Template {
  Patch values;  // All three have a mean of zero.
  Patch gradient_u;
  Patch gradient_v;
  Matrix2d hessian;
};

// `warp` takes steps in the target's pixels to steps in the host's.
std::optional<Template> WarpPatch(const Image<float>& image, const Vector2d& centre,
                                  const Matrix2d& warp) {
  constexpr int kSide = kPatchSide + 2;
  constexpr double kHalf = (kSide - 1) / 2.0;
  if (!HasMargin(image, centre, kHalf * warp.cwiseAbs().rowwise().sum().maxCoeff() + 0.01))
    return std::nullopt;
  Eigen::Array<float, kSide, kSide> wide;
  const Eigen::Vector2f step = warp.col(0).cast<float>();
  for (int v = 0; v < kSide; ++v) {
    Eigen::Vector2f at = (centre + warp * Vector2d(-kHalf, v - kHalf)).cast<float>();
    for (int u = 0; u < kSide; ++u, at += step) {
      const int x = static_cast<int>(at.x());
      const int y = static_cast<int>(at.y());
      const float s = at.x() - static_cast<float>(x);
      const float* top = &image.at(x, y);
      const float* bottom = top + image.width;
      const float upper = top[0] + s * (top[1] - top[0]);
      const float lower = bottom[0] + s * (bottom[1] - bottom[0]);
      wide(u, v) = upper + (at.y() - static_cast<float>(y)) * (lower - upper);
    }
  }
  const auto part = [&wide](int u, int v) { return wide.block<kPatchSide, kPatchSide>(u, v); };
  Template patch{part(1, 1), (part(2, 1) - part(0, 1)) / 2, (part(1, 2) - part(1, 0)) / 2};
  for (Patch* each : {&patch.values, &patch.gradient_u, &patch.gradient_v}) *each -= each->mean();
  const double mixed = (patch.gradient_u * patch.gradient_v).sum();
  patch.hessian << patch.gradient_u.square().sum(), mixed, mixed, patch.gradient_v.square().sum();
  return patch;
}

// Returns the patch less its mean.
Patch PatchAt(const Image<float>& image, const Vector2d& centre) {
  const Vector2d corner = centre.array() - (kPatchSide - 1) / 2.0;
  const int x = static_cast<int>(corner.x());
  const int y = static_cast<int>(corner.y());
  const auto s = static_cast<float>(corner.x() - x);
  const auto t = static_cast<float>(corner.y() - y);
  const auto part = [&](int u, int v) {
    return Eigen::Map<const Patch, 0, Eigen::OuterStride<>>(&image.at(x + u, y + v),
                                                            Eigen::OuterStride<>(image.width));
  };
  const Patch patch = (1 - s) * (1 - t) * part(0, 0) + s * (1 - t) * part(1, 0) +
                      (1 - s) * t * part(0, 1) + s * t * part(1, 1);
  return patch - patch.mean();
}

// Moves `pixel` to where the image fits the template best, whatever its gain and offset. Returns
// their correlation, or 0 if the patch leaves the image.
double AlignPatch(const Template& patch, const Image<float>& image, double settled_px,
                  Vector2d& pixel) {
  constexpr int kMaxIterations = 8;
  // This keeps the patch from sliding along an edge.
  const double damping = 0.01 * patch.hessian.trace() + 1;
  const Matrix2d inverse = (patch.hessian + damping * Matrix2d::Identity()).inverse();
  const float energy = patch.values.square().sum();
  double correlation = 0;
  for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
    if (!HasMargin(image, pixel, kPatchSide / 2.0)) return 0;
    const Patch seen = PatchAt(image, pixel);
    const float gain = std::sqrt(energy / (seen.square().sum() + 1));
    correlation = gain * (seen * patch.values).sum() / (energy + 1);
    const Patch error = gain * seen - patch.values;
    const Vector2d step =
        inverse * Vector2d((error * patch.gradient_u).sum(), (error * patch.gradient_v).sum());
    pixel -= step;
    if (step.norm() < settled_px) break;
  }
  return correlation;
}

// Along an edge a patch stays where it was predicted, which is no measurement.
Matrix2d WithoutEdgeDirection(const Matrix2d& hessian) {
  constexpr double kMinRatio = 0.05;
  const double mean = hessian.trace() / 2;
  const double spread = std::hypot((hessian(0, 0) - hessian(1, 1)) / 2, hessian(0, 1));
  const double least = mean - spread;
  return least < kMinRatio * (mean + spread) ? hessian - least * Matrix2d::Identity() : hessian;
}

// Returns the smaller eigenvalue of the structure tensor of each block of pixels together with
// the three to its right and below (Shi and Tomasi), as a mean over their pixels.
Image<float> CornerScores(const Image<float>& image, int side) {
  Image<Eigen::Array3f> tensors((image.width - 2) / side, (image.height - 2) / side,
                                Eigen::Array3f::Zero());
  for (int y = 0; y < tensors.height * side; ++y) {
    for (int x = 0; x < tensors.width * side; ++x) {
      const float u = (image.at(x + 2, y + 1) - image.at(x, y + 1)) / 2;
      const float v = (image.at(x + 1, y + 2) - image.at(x + 1, y)) / 2;
      tensors.at(x / side, y / side) += Eigen::Array3f(u * u, u * v, v * v);
    }
  }
  Image<float> scores(std::max(tensors.width - 1, 0), std::max(tensors.height - 1, 0));
  for (int y = 0; y < scores.height; ++y) {
    for (int x = 0; x < scores.width; ++x) {
      const Eigen::Array3f t = (tensors.at(x, y) + tensors.at(x + 1, y) + tensors.at(x, y + 1) +
                                tensors.at(x + 1, y + 1)) /
                               static_cast<float>(4 * side * side);
      const float mean = (t[0] + t[2]) / 2;
      const float spread = std::hypot((t[0] - t[2]) / 2, t[1]);
      // An edge fixes one direction, and so is worth a little too.
      constexpr double kEdgeShare = 0.05;
      scores.at(x, y) = mean - spread + kEdgeShare * (mean + spread);
    }
  }
  return scores;
}

}  // namespace

std::vector<Corner> DetectCorners(const RawFrame& frame, const CameraModel& model) {
  constexpr int kBlockSide = 3;
  constexpr int kCellsAcross = 20;
  // This is in squared grey levels a pixel, and well above a sensor's noise.
  constexpr float kMinScore = 3;
  // On a steeper surface the depth under a corner depends too much on the registration.
  constexpr double kMinFacing = 0.25;
  if (frame.grey().empty()) return {};
  const RawFrame::Level& level = frame.grey().front();
  const Image<float> scores = CornerScores(level.image, kBlockSide);
  const int cell = std::max(scores.width / kCellsAcross, 2);
  const auto corner_at = [&](int x, int y) -> std::optional<Corner> {
    const Vector2d ray = level.RayOf(kBlockSide * Vector2d(x + 1, y + 1) + Vector2d(0.5, 0.5));
    // The parallax between the two images depends on the depth, which a first look gives.
    const double depth_m = frame.DepthAt(ray).value_or(2);
    const std::optional<SurfaceSample> surface =
        frame.SurfaceAt(model.ProjectToDepth(model.ColorPoint(ray, depth_m)).head<2>());
    if (!surface || -surface->normal.dot(ray.homogeneous().normalized()) < kMinFacing)
      return std::nullopt;
    return Corner{ray, *surface};
  };

  std::vector<Corner> corners;
  for (int top = 1; top < scores.height; top += cell) {
    for (int left = 1; left < scores.width; left += cell) {
      std::optional<Corner> best;
      float best_score = kMinScore;
      for (int y = top; y < std::min(top + cell, scores.height - 1); ++y) {
        for (int x = left; x < std::min(left + cell, scores.width - 1); ++x) {
          if (scores.at(x, y) <= best_score) continue;
          if (const std::optional<Corner> corner = corner_at(x, y)) {
            best = corner;
            best_score = scores.at(x, y);
          }
        }
      }
      if (best) corners.push_back(*best);
    }
  }
  return corners;
}

std::optional<Vector2d> PredictCorner(const Corner& corner, const RawFrame& target,
                                      const PairEstimate& estimate) {
  // From a direction that is over 40 degrees off the host's, a patch no longer looks the same.
  constexpr double kMinViewCosine = 0.77;
  if (target.grey().empty()) return std::nullopt;
  const Vector3d point =
      estimate.target_T_host * PointOn(corner.surface, corner.ray, estimate.host);
  const Vector3d from_host = point - estimate.target_T_host.translation();
  if (point.z() < gpu::kMinDepthM ||
      point.normalized().dot(from_host.normalized()) < kMinViewCosine)
    return std::nullopt;
  const Vector2d ray = estimate.target.ProjectToColor(point).head<2>();
  const RawFrame::Level& level = target.grey().front();
  if (!HasMargin(level.image, level.PixelOf(ray), kPatchSide / 2.0) || target.IsMasked(ray))
    return std::nullopt;
  constexpr double kHidingShare = 0.1;
  const bool is_hidden = target.DepthAt(ray).value_or(INFINITY) < (1 - kHidingShare) * point.z();
  return is_hidden ? std::nullopt : std::optional(ray);
}

std::optional<CornerMatch> TrackCorner(const Corner& corner, const Vector2d& predicted,
                                       const RawFrame& host, const RawFrame& target,
                                       const PairEstimate& estimate) {
  constexpr double kMinCorrelation = 0.85;
  constexpr double kMaxStretch = 2;
  // The target may lack the host's finer levels.
  const size_t skipped = host.grey().size() - std::min(host.grey().size(), target.grey().size());

  constexpr double kStep = 0.01;
  Matrix2d target_from_host;
  for (const int axis : {0, 1}) {
    const Vector3d beside =
        PointOn(corner.surface, corner.ray + kStep * Vector2d::Unit(axis), estimate.host);
    target_from_host.col(axis) =
        (estimate.target.ProjectToColor(estimate.target_T_host * beside).head<2>() - predicted) /
        kStep;
  }
  const auto focal = [](const RawFrame::Level& level) {
    return Vector2d(level.camera.fx, level.camera.fy);
  };
  const Vector2d target_focal = focal(target.grey().front());
  const Matrix2d warp = focal(host.grey()[skipped]).asDiagonal() * target_from_host.inverse() *
                        target_focal.cwiseInverse().asDiagonal();
  if (!(warp.determinant() > 1 / (kMaxStretch * kMaxStretch) &&
        warp.determinant() < kMaxStretch * kMaxStretch))
    return std::nullopt;

  Vector2d ray = predicted;
  for (size_t i = host.grey().size() - skipped; i-- > 0;) {
    const RawFrame::Level& from = host.grey()[skipped + i];
    const RawFrame::Level& to = target.grey()[i];
    const std::optional<Template> patch = WarpPatch(from.image, from.PixelOf(corner.ray), warp);
    if (!patch) continue;
    Vector2d pixel = to.PixelOf(ray);
    const double correlation = AlignPatch(*patch, to.image, i == 0 ? 0.02 : 0.2, pixel);
    if (correlation < kMinCorrelation) continue;
    ray = to.RayOf(pixel);
    if (i > 0) continue;
    // What differs between the patches is far from white noise, and counts as a few samples.
    constexpr double kIndependentPixels = 8;
    const double variance =
        2 * (1 - correlation) * patch->values.square().sum() / kIndependentPixels;
    const Matrix2d covariance_px =
        (WithoutEdgeDirection(patch->hessian) / variance + 1e-4 * Matrix2d::Identity()).inverse();
    return CornerMatch{corner, ray, covariance_px / target_focal.prod()};
  }
  return std::nullopt;
}

}  // namespace voxhub
