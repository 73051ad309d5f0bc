#include "server/bundle/corner_tracking.h"

#include <algorithm>
#include <cmath>

#include "server/bundle/patch_alignment.h"

namespace voxhub {
namespace {

using Eigen::Matrix2d;
using Eigen::Vector2d;
using Eigen::Vector3d;

// Along an edge a patch stays where it was predicted, which is no measurement.
Matrix2d WithoutEdgeDirection(const Matrix2d& hessian) {
  constexpr double kMinRatio = 0.05;
  const double mean = hessian.trace() / 2;
  const double spread = Vector2d((hessian(0, 0) - hessian(1, 1)) / 2, hessian(0, 1)).norm();
  const double least = mean - spread;
  return least < kMinRatio * (mean + spread) ? hessian - least * Matrix2d::Identity() : hessian;
}

// Returns the smaller eigenvalue of the structure tensor of each block of pixels together with
// the three to its right and below (Shi and Tomasi), as a mean over their pixels.
Image<float> CornerScores(const Image<float>& image, int side) {
  Image<Eigen::Array3f> tensors((image.width - 2) / side, (image.height - 2) / side,
                                Eigen::Array3f::Zero());
  const int width = tensors.width * side;
  Eigen::Array<float, Eigen::Dynamic, 3> columns(width, 3);
  for (int y = 0; y < tensors.height; ++y) {
    columns.setZero();
    for (int row = y * side; row < (y + 1) * side; ++row) {
      const auto from = [&](int dx, int dy) {
        return Eigen::ArrayXf::Map(&image.at(dx, row + dy), width);
      };
      const auto u = (from(2, 1) - from(0, 1)) * 0.5f;
      const auto v = (from(1, 2) - from(1, 0)) * 0.5f;
      columns.col(0) += u * u;
      columns.col(1) += u * v;
      columns.col(2) += v * v;
    }
    for (int x = 0; x < width; ++x) tensors.at(x / side, y) += columns.row(x).transpose();
  }
  Image<float> scores(std::max(tensors.width - 1, 0), std::max(tensors.height - 1, 0));
  for (int y = 0; y < scores.height; ++y) {
    for (int x = 0; x < scores.width; ++x) {
      const Eigen::Array3f t = (tensors.at(x, y) + tensors.at(x + 1, y) + tensors.at(x, y + 1) +
                                tensors.at(x + 1, y + 1)) /
                               static_cast<float>(4 * side * side);
      const float mean = (t[0] + t[2]) / 2;
      const float spread = Eigen::Vector2f((t[0] - t[2]) / 2, t[1]).norm();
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

  // A coarse level only leads to the finest, so it may leave out a warp that moves no pixel of the
  // patch by half of one.
  const bool is_slight =
      (warp - Matrix2d::Identity()).rowwise().lpNorm<1>().maxCoeff() < 1.0 / (kPatchSide - 1);
  const auto patch_at = [&](size_t level) {
    const RawFrame::Level& from = host.grey()[skipped + level];
    const Vector2d centre = from.PixelOf(corner.ray);
    return level > 0 && is_slight ? CutPatch(from.image, centre)
                                  : WarpPatch(from.image, centre, warp);
  };
  // Moves the ray to where the patch is, and returns their correlation if it is there.
  const auto align = [&](const PatchTemplate& patch, size_t level, Vector2d& ray) {
    const RawFrame::Level& to = target.grey()[level];
    Vector2d pixel = to.PixelOf(ray);
    const double correlation = AlignPatch(patch, to.image, level == 0 ? 0.02 : 0.2, pixel);
    if (correlation < kMinCorrelation) return std::optional<double>();
    ray = to.RayOf(pixel);
    return std::optional(correlation);
  };
  const std::optional<PatchTemplate> patch = patch_at(0);
  if (!patch) return std::nullopt;
  Vector2d ray = predicted;
  for (size_t level = host.grey().size() - skipped - 1; level > 0; --level) {
    if (const std::optional<PatchTemplate> coarse = patch_at(level)) align(*coarse, level, ray);
  }
  const std::optional<double> correlation = align(*patch, 0, ray);
  if (!correlation) return std::nullopt;
  // What differs between the patches is far from white noise, and counts as a few samples.
  constexpr double kIndependentPixels = 8;
  const double variance = 2 * (1 - *correlation) * patch->energy / kIndependentPixels;
  const Matrix2d covariance_px =
      (WithoutEdgeDirection(patch->hessian) / variance + 1e-4 * Matrix2d::Identity()).inverse();
  return CornerMatch{corner, ray, covariance_px / target_focal.prod()};
}

}  // namespace voxhub
