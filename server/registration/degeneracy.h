// Which motions the pixels really see.
//
// Noise gives a blank wall small slopes, in its shape and in its shade, and the normal equations
// take them for information. But the noise of the frame is not that of the model. The products of
// the frame's slopes with the model's therefore hold only what the scene has.
#pragma once

#include <vector>

#include "gpu/aligner.h"
#include "server/geometry/se3.h"

namespace voxhub {

class Observability {
 public:
  // Believes everything.
  Observability() = default;
  explicit Observability(const gpu::Slopes& slopes);

  // The sum of geometry and colour. Along a direction in which either has no real slopes, it keeps
  // only `doubted_share` of its information.
  Quadratic Believed(const gpu::DenseTerm& term, double doubted_share) const;

  // The motions of the camera that change no believed term. They are orthonormal.
  std::vector<Vector6d> FreeDirections(const gpu::DenseTerm& term) const;

  // From 0 if the normals lie in a plane to 1 if they span space.
  double relief() const { return relief_; }
  // The model has a pattern and the frame has colour, but not that pattern.
  bool pattern_differs() const { return pattern_differs_; }
  // That, where geometry leaves a direction free.
  bool pattern_is_off() const { return pattern_is_off_; }
  // Of the gradients of the frame's intensity with the model's.
  double pattern_match() const { return pattern_match_; }

 private:
  // Six directions, and the share of its information that each keeps.
  struct Belief {
    static Belief Of(const gpu::SlopeTerm& slopes, double least_slope);
    Quadratic Apply(const Quadratic& term, double doubted_share) const;

    Matrix6d directions = Matrix6d::Identity();
    Vector6d shares = Vector6d::Ones();
  };

  Belief geometry_;
  Belief color_;
  double relief_ = 1;
  bool pattern_differs_ = false;
  bool pattern_is_off_ = false;
  double pattern_match_ = 0;
};

}  // namespace voxhub
