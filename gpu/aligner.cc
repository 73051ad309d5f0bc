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

GradientCorrelation ToCorrelation(const GradientSums& sums) {
  GradientCorrelation gradients{ToGradientHessians(sums.values + GradientSums::kGeometry),
                                ToGradientHessians(sums.values + GradientSums::kColor)};
  const auto energy = [](const Matrix6d& m) { return m.topLeftCorner<3, 3>().trace(); };
  const double both = energy(gradients.color.model) * sums.values[GradientSums::kFrameGradient];
  if (both > 0) gradients.color_correlation = energy(gradients.color.shared) / std::sqrt(both);
  return gradients;
}

// Single precision leaves a rotation a little off being one.
Eigen::Isometry3d RigidInverse(const Transform& transform) {
  const Eigen::Affine3d affine = ToAffine(transform);
  return (Eigen::Translation3d(affine.translation()) *
          Eigen::Quaterniond(affine.linear()).normalized())
      .inverse();
}

}  // namespace

Aligner::Aligner(Device& device, const FramePyramid& frame)
    : first_level_(FirstAlignedLevel(frame)),
      noise_(frame.noise()),
      sums_(device, 1),
      gradient_sums_(device, 1),
      state_(device, 1) {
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

std::array<Transfer, 2> Aligner::LowResTransfers(const FramePyramid& frame, LowResFrame& to) const {
  const SurfaceRef& level = levels_[frame.low_res_level() - first_level_];
  to = {level.camera, frame.noise()};
  return TransfersTo(to, level.depth, level.intensity);
}

LowResFrame Aligner::DownloadLowRes(Device& device, const FramePyramid& frame) const {
  LowResFrame low_res;
  device.DownloadAll(LowResTransfers(frame, low_res));
  return low_res;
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
          .gain = weights.gain,
          .sums = sums_.data()};
}

DenseTerm Aligner::Linearize(Device& device, const FramePyramid& frame, int level,
                             const Eigen::Isometry3d& view_T_camera,
                             const AlignmentWeights& weights) const {
  const AlignPixels launch = Pairs(frame, level, view_T_camera, weights);
  device.Run(launch);
  return ToTerm(sums_.Read(device, 1).front(), launch.size());
}

std::pair<DenseTerm, GradientCorrelation> Aligner::LinearizeAndCorrelate(
    Device& device, const FramePyramid& frame, const Eigen::Isometry3d& view_T_camera,
    const WeightedLevel& linearized, const WeightedLevel& correlated, int stride) const {
  constexpr int kMinThinnedPixels = 8000;
  const AlignPixels pixels = Pairs(frame, correlated.level, view_T_camera, correlated.weights);
  device.Run(CorrelateGradients{pixels, pixels.size() < kMinThinnedPixels ? 1 : stride,
                                gradient_sums_.data()});
  const AlignPixels launch = Pairs(frame, linearized.level, view_T_camera, linearized.weights);
  device.Run(launch);
  AlignmentSums sums;
  GradientSums gradient_sums;
  device.DownloadAll(
      std::array{sums_.TransferTo({&sums, 1}), gradient_sums_.TransferTo({&gradient_sums, 1})});
  return {ToTerm(sums, launch.size()), ToCorrelation(gradient_sums)};
}

IterationResult Aligner::Iterate(Device& device, const FramePyramid& frame,
                                 const IterationProblem& problem, LowResFrame* low_res) const {
  AlignmentState state{.frame_T_model = ToTransform(problem.view_T_camera.inverse()),
                       .gain = problem.levels.front().weights.gain,
                       .weight = problem.weight};
  Vector6d::Map(state.to_prior_mean) = problem.prior.mean;
  Matrix6d::Map(&state.prior_covariance[0][0]) = problem.prior.covariance;
  Matrix6d::Map(&state.shared_covariance[0][0]) = problem.shared_covariance;
  device.Upload(state_.data(), &state, {sizeof(state)});

  for (const IterationProblem::Level& level : problem.levels) {
    const AlignPixels pixels = Pairs(frame, level.level, problem.view_T_camera, level.weights);
    device.Run(IterateAlignment{
        .pixels = pixels,
        .state = state_.data(),
        .max_iterations = level.max_iterations,
        .min_overlap_pixels = static_cast<float>(problem.min_overlap * pixels.size()),
        .information_scale = static_cast<float>(level.information_scale),
        .settled_step = static_cast<float>(level.settled_step)});
  }
  std::vector<Transfer> transfers = {state_.TransferTo({&state, 1})};
  if (low_res != nullptr)
    std::ranges::copy(LowResTransfers(frame, *low_res), std::back_inserter(transfers));
  device.DownloadAll(transfers);
  return {ToTerm(state.sums, levels_[problem.levels.back().level].depth.size()),
          RigidInverse(state.linearized_T_model), RigidInverse(state.frame_T_model)};
}

}  // namespace voxhub::gpu
