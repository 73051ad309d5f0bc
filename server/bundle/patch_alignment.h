// This is inverse compositional Lucas-Kanade alignment of small patches.
#pragma once

#include <Eigen/Core>
#include <array>
#include <optional>

#include "proto/codecs/image.h"

namespace voxhub {

inline constexpr int kPatchSide = 8;

inline bool HasMargin(const Image<float>& image, const Eigen::Vector2d& pixel, double margin) {
  return pixel.minCoeff() >= margin && pixel.x() < image.width - 1 - margin &&
         pixel.y() < image.height - 1 - margin;
}

// This is the host's patch as the target should show it.
struct PatchTemplate {
  // Every processor has vectors of four. A patch runs row by row.
  using Four = float __attribute__((vector_size(16)));
  using Patch = std::array<Four, kPatchSide * kPatchSide / 4>;

  Patch values;  // All three have a mean of zero.
  Patch gradient_u;
  Patch gradient_v;
  Eigen::Matrix2d hessian;
  float energy;  // It is the sum of the squared values.
};

// `warp` takes steps in the target's pixels to steps in the host's.
std::optional<PatchTemplate> WarpPatch(const Image<float>& image, const Eigen::Vector2d& centre,
                                       const Eigen::Matrix2d& warp);

// This is WarpPatch for the identity, and several times as fast.
std::optional<PatchTemplate> CutPatch(const Image<float>& image, const Eigen::Vector2d& centre);

// Moves `pixel` to where the image fits the template best, whatever its gain and offset. Returns
// their correlation, or 0 if the patch leaves the image.
double AlignPatch(const PatchTemplate& patch, const Image<float>& image, double settled_px,
                  Eigen::Vector2d& pixel);

}  // namespace voxhub
