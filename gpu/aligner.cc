#include "gpu/aligner.h"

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

DenseTerm ToTerm(const AlignmentSums& sums, int pixels) {
  DenseTerm term;
  for (int row = 0, entry = AlignmentSums::kHessian; row < 6; ++row) {
    for (int column = 0; column <= row; ++column) {
      term.hessian(row, column) = term.hessian(column, row) = sums.values[entry++];
    }
    term.gradient[row] = sums.values[AlignmentSums::kGradient + row];
  }
  term.cost = sums.values[AlignmentSums::kCost];
  term.overlap = double{sums.values[AlignmentSums::kOverlap]} / pixels;
  term.inliers = double{sums.values[AlignmentSums::kInliers]} / pixels;
  const float frame_light = sums.values[AlignmentSums::kFrameLight];
  if (frame_light > 0) term.gain = sums.values[AlignmentSums::kModelLight] / frame_light;
  return term;
}

}  // namespace

Aligner::Aligner(Device& device, const FramePyramid& frame)
    : first_level_(FirstAlignedLevel(frame)),
      noise_(frame.noise()),
      raycaster_(device, frame.levels()[first_level_].camera) {
  for (size_t level = first_level_; level < frame.levels().size(); ++level) {
    const Camera& camera = frame.levels()[level].camera;
    const auto plane = [&] {
      return planes_.emplace_back(device, camera.width, camera.height).ref();
    };
    levels_.push_back({camera, levels_.empty() ? raycaster_.depth() : plane(), plane(), plane(),
                       plane(), plane(), plane(), plane()});
  }
}

void Aligner::RenderModel(Device& device, std::vector<PlacedVolume> volumes,
                          const Eigen::Isometry3d& frame_T_view) {
  raycaster_.Render(device, std::move(volumes), frame_T_view);
  device.Run(MakeIntensity{raycaster_.texels(), levels_.front().intensity});
  for (size_t i = 1; i < levels_.size(); ++i) {
    const SurfaceRef& finer = levels_[i - 1];
    device.Run(HalveDepth{finer.depth, levels_[i].depth, noise_, finer.camera.fx});
    device.Run(HalveIntensity{finer.intensity, levels_[i].intensity});
  }
  for (const SurfaceRef& level : levels_) device.Run(DifferentiateSurface{level});
}

DenseTerm Aligner::Linearize(Device& device, const FramePyramid& frame, int level,
                             const Eigen::Isometry3d& view_T_camera,
                             const AlignmentWeights& weights) const {
  const FramePyramid::Level& images = frame.levels()[first_level_ + level];
  const AlignPixels launch{.model = levels_[level],
                           .depth = images.depth.ref(),
                           .intensity = images.intensity.ref(),
                           .frame_T_model = ToTransform(view_T_camera.inverse()),
                           .noise = noise_,
                           .slack_m = weights.slack_m,
                           .max_gap_m = weights.max_gap_m,
                           .intensity_sigma = weights.intensity_sigma,
                           .gain = weights.gain};
  return ToTerm(device.Reduce(launch), launch.size());
}

}  // namespace voxhub::gpu
