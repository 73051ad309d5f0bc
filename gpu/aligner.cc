#include "gpu/aligner.h"

#include <cmath>
#include <utility>

#include "gpu/to_transform.h"

namespace voxhub::gpu {
namespace {

// Finer pixels than those of 320x240 are much smaller than a voxel, and their noise is shared.
size_t FirstAlignedLevel(const FramePyramid& frame) {
  constexpr int kMaxPixels = 110'000;
  size_t level = 0;
  while (frame.levels()[level].depth.ref().size() > kMaxPixels) ++level;
  return level;
}

template <int kSide>
Eigen::Matrix<double, kSide, kSide> ToSymmetric(const float* triangle) {
  Eigen::Matrix<double, kSide, kSide> matrix;
  for (int row = 0; row < kSide; ++row) {
    for (int column = 0; column <= row; ++column)
      matrix(row, column) = matrix(column, row) = *triangle++;
  }
  return matrix;
}

NormalEquations6 ToQuadratic(const float* sums) {
  return {ToSymmetric<6>(sums + AlignmentSums::kHessian),
          Eigen::Matrix<float, 6, 1>(sums + AlignmentSums::kGradient).cast<double>(),
          sums[AlignmentSums::kCost]};
}

GradientHessians ToGradientHessians(const float* sums) {
  // The sum of J'J, with J = [I, -skew(point)], is the inertia of the points.
  const Eigen::Matrix4d points = ToSymmetric<4>(sums + GradientSums::kPoints);
  const Eigen::Matrix3d identity = Eigen::Matrix3d::Identity();
  const Eigen::Matrix3d spread = points.topLeftCorner<3, 3>();
  const Eigen::Matrix3d lever = identity.colwise().cross(points.col(3).head<3>());
  Matrix6d unit;
  unit << points(3, 3) * identity, lever, lever.transpose(), spread.trace() * identity - spread;
  return {ToSymmetric<6>(sums + GradientSums::kShared), ToSymmetric<6>(sums + GradientSums::kModel),
          unit};
}

DenseTerm ToTerm(const AlignmentSums& sums, int pixels) {
  DenseTerm term{ToQuadratic(sums.values + AlignmentSums::kGeometry),
                 ToQuadratic(sums.values + AlignmentSums::kColor)};
  term.overlap = double{sums.values[AlignmentSums::kOverlap]} / pixels;
  term.inliers = double{sums.values[AlignmentSums::kInliers]} / pixels;
  const float frame_light = sums.values[AlignmentSums::kFrameLight];
  if (frame_light > 0) term.gain = sums.values[AlignmentSums::kModelLight] / frame_light;
  return term;
}

}  // namespace

Aligner::Aligner(Device& device, const FramePyramid& frame)
    : first_level_(FirstAlignedLevel(frame)), noise_(frame.noise()) {
  for (size_t level = first_level_; level < frame.levels().size(); ++level) {
    const Camera& camera = frame.levels()[level].camera;
    const auto plane = [&] {
      return planes_.emplace_back(device, camera.width, camera.height).ref();
    };
    levels_.push_back(
        {camera, levels_.size() < 2 ? raycasters_.emplace_back(device, camera).depth() : plane(),
         plane(), plane(), plane(), plane(), plane(), plane()});
  }
}

void Aligner::RenderModel(Device& device, std::vector<PlacedVolume> volumes,
                          const Eigen::Isometry3d& frame_T_view, int finest_level) {
  Raycaster& raycaster = raycasters_[finest_level];
  raycaster.Render(device, std::move(volumes), frame_T_view);
  device.Run(MakeIntensity{raycaster.packed_colors(), levels_[finest_level].intensity});
  for (size_t i = finest_level + 1; i < levels_.size(); ++i) {
    const SurfaceRef& finer = levels_[i - 1];
    device.Run(HalveDepth{finer.depth, levels_[i].depth, noise_, finer.camera.fx});
    device.Run(HalveIntensity{finer.intensity, levels_[i].intensity});
  }
  for (size_t i = finest_level; i < levels_.size(); ++i)
    device.Run(DifferentiateSurface{levels_[i]});
}

LowResFrame Aligner::DownloadLowRes(Device& device, const FramePyramid& frame) const {
  const SurfaceRef& level = levels_[frame.low_res_level() - first_level_];
  return DownloadLowResFrame(device, level.camera, frame.noise(), level.depth, level.intensity);
}

AlignPixels Aligner::Pairs(const FramePyramid& frame, int level,
                           const Eigen::Isometry3d& view_T_camera,
                           const AlignmentWeights& weights) const {
  const FramePyramid::Level& images = frame.levels()[first_level_ + level];
  return {.model = levels_[level],
          .depth = images.depth.ref(),
          .intensity = images.intensity.ref(),
          .static_probability = frame.StaticProbabilityAt(first_level_ + level),
          .normals = frame.normals(),
          .normals_per_pixel = frame.levels()[frame.low_res_level()].camera.fx / images.camera.fx,
          .frame_T_model = ToTransform(view_T_camera.inverse()),
          .noise = frame.noise(),
          .slack_m = weights.slack_m,
          .max_gap_m = weights.max_gap_m,
          .intensity_sigma = weights.intensity_sigma,
          .gain = weights.gain};
}

DenseTerm Aligner::Linearize(Device& device, const FramePyramid& frame, int level,
                             const Eigen::Isometry3d& view_T_camera,
                             const AlignmentWeights& weights) const {
  const AlignPixels launch = Pairs(frame, level, view_T_camera, weights);
  return ToTerm(device.Reduce(launch), launch.size());
}

GradientCorrelation Aligner::CorrelateGradients(Device& device, const FramePyramid& frame,
                                                int level, const Eigen::Isometry3d& view_T_camera,
                                                const AlignmentWeights& weights, int stride) const {
  constexpr int kMinThinnedPixels = 8000;
  const AlignPixels pixels = Pairs(frame, level, view_T_camera, weights);
  const GradientSums sums = device.Reduce(
      gpu::CorrelateGradients{pixels, pixels.size() < kMinThinnedPixels ? 1 : stride});
  GradientCorrelation gradients{ToGradientHessians(sums.values + GradientSums::kGeometry),
                                ToGradientHessians(sums.values + GradientSums::kColor)};
  const auto energy = [](const Matrix6d& m) { return m.topLeftCorner<3, 3>().trace(); };
  const double both = energy(gradients.color.model) * sums.values[GradientSums::kFrameGradient];
  if (both > 0) gradients.color_correlation = energy(gradients.color.shared) / std::sqrt(both);
  return gradients;
}

}  // namespace voxhub::gpu
