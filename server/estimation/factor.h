#pragma once

#include <cmath>
#include <concepts>
#include <memory>
#include <vector>

#include "server/estimation/jacobian.h"
#include "server/estimation/values.h"

namespace voxhub {

// Beyond this many sigmas, a sensor has more likely failed than erred.
inline constexpr double kDefaultCauchyScale = 3;

// This is a factor's whitened residual, of any number of rows, and its Jacobian at some values.
struct LinearFactor {
  Eigen::VectorXd residual;
  Jacobian jacobian;
  // The factor is under a Cauchy loss, and has half its weight where the residual has this norm.
  double cauchy_scale = INFINITY;
};

template <typename Term>
concept Linearizable = requires(const Term& term, const Values& values) {
  { term.Linearize(values) } -> std::same_as<LinearFactor>;
};

// A factor is one term of a least-squares problem. Any struct with a Linearize method converts to
// one. It cannot change, so its copies share the struct.
class Factor {
 public:
  template <Linearizable Term>
  Factor(Term term)  // NOLINT(google-explicit-constructor)
      : term_(std::make_shared<const Term>(std::move(term))),
        linearize_([](const void* erased, const Values& values) {
          return static_cast<const Term*>(erased)->Linearize(values);
        }) {}

  bool operator==(const Factor& other) const { return term_ == other.term_; }

  LinearFactor Linearize(const Values& values) const { return linearize_(term_.get(), values); }

 private:
  std::shared_ptr<const void> term_;
  LinearFactor (*linearize_)(const void*, const Values&);
};

using FactorGraph = std::vector<Factor>;

}  // namespace voxhub
