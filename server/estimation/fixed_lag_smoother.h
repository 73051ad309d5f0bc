#pragma once

#include <Eigen/Core>
#include <vector>

#include "absl/functional/function_ref.h"
#include "server/estimation/factor.h"
#include "server/estimation/normal_equations.h"
#include "server/estimation/values.h"

namespace voxhub {

// The least-squares problem over the latest frames. All that older ones told is in a Gaussian
// prior, on the variables that outlast frames and on those of the first two.
class SlidingWindow {
 public:
  // For each frame of the window. Those of frames that the prior covers are not read.
  using Factors = std::vector<std::vector<Factor>>;

  // `start` has one frame, and `sigma` an entry for each of its variables.
  SlidingWindow(const State& start, const Eigen::VectorXd& sigma);

  // Frames may be appended.
  State& state() { return state_; }
  const State& state() const { return state_; }
  // The first frame that the prior does not cover.
  int first_open_frame() const { return prior_mean_.frame_count(); }

  // One step of Gauss-Newton.
  void Step(const Factors& factors);
  // Both as of the last step, and zero if the frames have changed since.
  Matrix6d CovarianceOf(const Derivative& derivative) const;
  // Of so many entries of a step.
  Eigen::VectorXd Sigmas(int offset, int count) const;

  // Of the local frame's tilt in the map, in the prior.
  double TiltSigmaRad() const;

  // Takes the first open frame and its factors into the prior. Returns whether the oldest frame
  // has left the window for it.
  bool Absorb(const std::vector<Factor>& factors);

  // These three change the prior.
  // Adds a random step of the variables from `offset` on.
  void Diffuse(int offset, const Eigen::MatrixXd& covariance);
  // Shrinks the sigma of its poses, along every direction in which it is above `max_sigma`.
  void BoundPoses(double max_sigma);
  // For a variable that nothing has measured yet: sets it here and in the state.
  void Reseat(absl::FunctionRef<void(State&)> change);

 private:
  NormalEquations Prior(int size);
  Eigen::MatrixXd Propagate(Eigen::MatrixXd derivative_transposed) const;

  State state_;
  Eigen::MatrixXd root_;  // In its lower half, the Cholesky factor of the last step's Hessian.
  State prior_mean_;
  Eigen::MatrixXd prior_covariance_;
  Eigen::MatrixXd prior_information_;  // Its inverse, or empty if that is out of date.
};

}  // namespace voxhub
