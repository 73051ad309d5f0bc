#include "server/bundle/shape_search.h"

#include <tbb/parallel_for.h>

#include <algorithm>
#include <cmath>
#include <span>

#include "server/bundle/agreement.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Vector3d;

// Normals that are a radian apart count as points that are this share of the scene's depth apart.
constexpr double kNormalReach = 0.6;

// This holds samples for a search by brute force, which at a few hundred is faster than a tree.
class OrientedPoints {
 public:
  OrientedPoints(std::span<const SurfaceSample> samples, double depth_m)
      : samples_(samples), normal_scale_(kNormalReach * depth_m), columns_(samples.size(), 6) {
    for (int i = 0; i < columns_.rows(); ++i)
      columns_.row(i) = KeyOf(samples[i].RawPoint(), samples[i].normal);
  }

  const SurfaceSample* Nearest(const Vector3d& point, const Vector3d& normal) const {
    if (samples_.empty()) return nullptr;
    const Eigen::Array<float, 1, 6> key = KeyOf(point, normal);
    const auto along = [&](int axis) { return (columns_.col(axis) - key[axis]).square(); };
    const Eigen::ArrayXf squares = along(0) + along(1) + along(2) + along(3) + along(4) + along(5);
    const auto nearest = std::ranges::find(squares, squares.minCoeff());
    return nearest == squares.end() ? nullptr : &samples_[nearest - squares.begin()];
  }

 private:
  Eigen::Array<float, 1, 6> KeyOf(const Vector3d& point, const Vector3d& normal) const {
    Vector6d key;
    key << point, normal_scale_ * normal;
    return key.cast<float>().transpose();
  }

  std::span<const SurfaceSample> samples_;
  double normal_scale_;
  Eigen::Array<float, Eigen::Dynamic, 6> columns_;
};

// Adds the point-to-plane distances of about `count` samples to their neighbours in `targets`.
void AddNeighbours(std::span<const SurfaceSample> samples, size_t count,
                   const OrientedPoints& targets, const Isometry3d& pose, double scale_m,
                   NormalEquations6& sums) {
  constexpr double kMinNormalCosine = 0.7;
  for (size_t i = 0; i < samples.size(); i += samples.size() / count + 1) {
    const Vector3d point = samples[i].RawPoint();
    const Vector3d normal = pose.linear() * samples[i].normal;
    const SurfaceSample* partner = targets.Nearest(pose * point, normal);
    if (partner == nullptr || partner->normal.dot(normal) < kMinNormalCosine) continue;
    const Vector3d gap = pose * point - partner->RawPoint();
    const Vector3d direction = pose.linear().transpose() * partner->normal;
    const double residual = partner->normal.dot(gap);
    // A partner that lies far to the side is less surely of the same surface.
    const double weight = 1 / (scale_m * scale_m + residual * residual + 0.02 * gap.squaredNorm());
    Vector6d jacobian;
    jacobian << direction, point.cross(direction);
    sums.hessian.noalias() += weight * jacobian * jacobian.transpose();
    sums.gradient += weight * residual * jacobian;
  }
}

}  // namespace

std::vector<Isometry3d> SearchByShape(const RawFrame& keyframe, const RawFrame& frame,
                                      const Isometry3d& guess) {
  constexpr double kTurnRad = 0.35;
  constexpr int kIterations = 14;
  constexpr size_t kMinSamples = 30;
  constexpr double kDistinctM = 0.1;
  constexpr double kRivalShare = 0.7;
  if (std::min(keyframe.surfaces().size(), frame.surfaces().size()) < kMinSamples) return {};
  const double depth_m = keyframe.UsualDepthM();
  const OrientedPoints surfaces(keyframe.surfaces(), depth_m);
  const OrientedPoints contours(keyframe.contours(), depth_m);

  std::vector<Isometry3d> starts = {guess};
  if (PoseDistanceM(guess, Isometry3d::Identity()) > kDistinctM)
    starts.push_back(Isometry3d::Identity());
  for (const int axis : {3, 4}) {
    for (const double sign : {-1, 1})
      starts.push_back(guess * Retract(sign * kTurnRad * Vector6d::Unit(axis)));
  }

  struct Candidate {
    Isometry3d pose;
    double score = 0;
  };
  std::vector<Candidate> candidates(starts.size());
  tbb::parallel_for(size_t{0}, starts.size(), [&](size_t i) {
    Isometry3d pose = starts[i];
    for (int iteration = 0; iteration < kIterations; ++iteration) {
      // The loss narrows from a quarter of the depth to a hundredth, and damping limits the steps.
      const double scale_m = depth_m * (0.01 + 0.25 * std::pow(0.7, iteration));
      NormalEquations6 sums{Matrix6d::Identity() / (scale_m * scale_m)};
      AddNeighbours(frame.surfaces(), 200, surfaces, pose, scale_m, sums);
      AddNeighbours(frame.contours(), 60, contours, pose, scale_m, sums);
      pose = Normalized(pose * Retract(Inverted(sums.hessian) * -sums.gradient));
    }
    Agreement agreement;
    agreement.Add(keyframe, frame, pose.inverse());
    candidates[i] = {
        pose, std::sqrt(agreement.agreeing_count()) * std::pow(agreement.ExplainedShare(), 2)};
  });

  std::erase_if(candidates, [](const Candidate& candidate) { return !(candidate.score > 0); });
  std::ranges::stable_sort(candidates, std::greater(), &Candidate::score);
  std::vector<Isometry3d> poses;
  for (const auto& [pose, score] : candidates) {
    const auto is_near = [&pose = pose](const Isometry3d& other) {
      return PoseDistanceM(pose, other) < kDistinctM;
    };
    if (score > kRivalShare * candidates.front().score && std::ranges::none_of(poses, is_near))
      poses.push_back(pose);
  }
  return poses;
}

}  // namespace voxhub
