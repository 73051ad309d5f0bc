#pragma once

#include <Eigen/Core>
#include <span>
#include <utility>

#include "absl/functional/function_ref.h"
#include "server/estimation/factor.h"
#include "server/estimation/normal_equations.h"
#include "server/estimation/values.h"

namespace voxhub {

// A fixed-lag smoother solves for recent variables by Gauss-Newton. All that older factors said is
// in one Gaussian prior, over some of the variables. The caller keeps the factors that are still
// active, so it can make them anew for every step.
class FixedLagSmoother {
 public:
  // The caller may set and insert variables. Only Marginalize removes any.
  Values& values() { return values_; }
  const Values& values() const { return values_; }

  // These extend the prior by variables that it lacks, centred on their present values.
  void AddPrior(std::span<const Key> keys, const Eigen::MatrixXd& covariance);
  void AddPrior(const Key& key, const Eigen::VectorXd& sigmas);

  // Takes one Gauss-Newton step on the prior and `factors`. A variable that neither has stays.
  void Step(const FactorGraph& factors);

  // Returns the mean and the covariance that such a step would give a function of the variables.
  // The mean is relative to its present value.
  std::pair<Eigen::VectorXd, Eigen::MatrixXd> Preview(const FactorGraph& factors, int rows,
                                                      const Jacobian& jacobian);

  // Both give a marginal as of the last step. It is zero if variables were added since.
  Eigen::MatrixXd CovarianceOf(int rows, const Jacobian& jacobian) const;
  Eigen::VectorXd SigmasOf(const Key& key) const;

  // Linearizes `factors` into the prior for good, and then removes the variables that have expired.
  void Marginalize(const FactorGraph& factors, absl::FunctionRef<bool(const Key&)> has_expired);

  // The rest is for a variable of the prior.
  Eigen::MatrixXd PriorCovarianceOf(const Key& key) const;
  // Lets the variable take one step of a random walk.
  void AddProcessNoise(const Key& key, const Eigen::MatrixXd& covariance);
  // Shrinks a pose's sigma to `max_sigma` along every direction in which it is larger.
  void LimitPoseSigma(const Key& key, double max_sigma);
  // Moves the variable and its prior to a new value.
  void Reinitialize(const Key& key, const Values::Value& value);

 private:
  // `values` has all variables of the prior.
  NormalEquations LinearizePrior(const Values& values);
  NormalEquations Linearize(const FactorGraph& factors);

  Values values_;
  Eigen::MatrixXd cholesky_;  // Its lower half is the factor of the last step's Hessian.

  Values prior_mean_;
  Eigen::MatrixXd prior_covariance_;
  Eigen::MatrixXd prior_information_;  // This caches the inverse, and is empty when out of date.
};

}  // namespace voxhub
