// This finds the degenerate directions of ICP, which are the motions that the pixels do not see.
//
// Noise gives a blank wall small gradients, in its shape and in its intensity, and the normal
// equations take them for information. But the noise of the frame is not that of the model. The
// products of the frame's gradients with the model's therefore hold only what the scene has.
#pragma once

#include <vector>

#include "gpu/aligner.h"
#include "server/geometry/se3.h"

namespace voxhub {

// Flaws that move with a sensor are in both frame and model. They bend a plane by less than this.
inline constexpr double kMinNormalRad = 0.03;

// Returns the motions of which the information says next to nothing. They are orthonormal.
std::vector<Vector6d> DegenerateDirectionsOf(const Matrix6d& information);
// Returns the motions that are degenerate for both of two sensors.
std::vector<Vector6d> CommonDirections(const std::vector<Vector6d>& a,
                                       const std::vector<Vector6d>& b);

class Degeneracy {
 public:
  // Returns what point-to-plane residuals say of the directions that their normals truly span.
  static NormalEquations6 Observed(const NormalEquations6& term,
                                   const gpu::GradientHessians& normals) {
    return Subspace::Of(normals, kMinNormalRad).Apply(term, 0);
  }

  // This takes no direction for degenerate.
  Degeneracy() = default;
  explicit Degeneracy(const gpu::GradientCorrelation& gradients);

  // Returns the sum of geometry and colour. Along a direction in which either has no real
  // gradients, it keeps only `degenerate_share` of its information.
  NormalEquations6 Information(const gpu::DenseTerm& term, double degenerate_share) const;

  // Returns the motions of the camera that neither term constrains. They are orthonormal.
  std::vector<Vector6d> DegenerateDirections(const gpu::DenseTerm& term) const;

  // From 0 if the normals lie in a plane to 1 if they span space.
  double normal_spread() const { return normal_spread_; }
  // The model has a pattern and the frame has colour, but not that pattern.
  bool texture_differs() const { return texture_differs_; }
  // That, where geometry leaves a direction free.
  bool texture_is_off() const { return texture_is_off_; }
  // Of the gradients of the frame's intensity with the model's.
  double texture_correlation() const { return texture_correlation_; }

 private:
  // Six directions, and the share of its information that each keeps.
  struct Subspace {
    static Subspace Of(const gpu::GradientHessians& gradients, double min_gradient);
    NormalEquations6 Apply(const NormalEquations6& term, double degenerate_share) const;

    Matrix6d directions = Matrix6d::Identity();
    Vector6d shares = Vector6d::Ones();
  };

  Subspace geometry_;
  Subspace color_;
  double normal_spread_ = 1;
  bool texture_differs_ = false;
  bool texture_is_off_ = false;
  double texture_correlation_ = 0;
};

// Returns the projection onto the orthogonal complement of the directions.
Matrix6d ProjectionAcross(const std::vector<Vector6d>& directions);

// Returns the equations of residuals that also share an error of their pose, with this covariance.
NormalEquations6 WithSharedError(const NormalEquations6& equations, const Matrix6d& covariance);

}  // namespace voxhub
