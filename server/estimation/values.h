#pragma once

#include <Eigen/Geometry>
#include <variant>
#include <vector>

#include "absl/functional/function_ref.h"
#include "server/estimation/key.h"

namespace voxhub {

// Values holds the variables of a problem by key. Each is a pose or a vector. Their tangent spaces
// are stacked, in the order of insertion, into the step that a solver computes.
//
// To read a key that is missing, or as the wrong type, is a bug and throws.
class Values {
 public:
  using Value = std::variant<Eigen::Isometry3d, Eigen::VectorXd>;
  struct Entry {
    int dimension() const;

    Key key;
    Value value;
    int offset = 0;  // Its tangent vector starts here in a step.
  };

  // These insert a variable, or replace it with one of the same dimension.
  void Set(const Key& key, Value value);
  void SetScalar(const Key& key, double value);
  void EraseIf(absl::FunctionRef<bool(const Key&)> is_erased);

  bool contains(const Key& key) const { return Find(key) != nullptr; }
  const Entry& at(const Key& key) const;
  const Eigen::Isometry3d& pose(const Key& key) const;
  const Eigen::VectorXd& vector(const Key& key) const;
  double scalar(const Key& key) const { return vector(key)[0]; }

  const std::vector<Entry>& entries() const { return entries_; }
  int dimension() const;

  // Moves every variable along its part of `step`.
  void Retract(const Eigen::VectorXd& step);
  // Returns the step that takes each of these variables to its value in `other`.
  Eigen::VectorXd Local(const Values& other) const;

 private:
  const Entry* Find(const Key& key) const;

  std::vector<Entry> entries_;
};

}  // namespace voxhub
