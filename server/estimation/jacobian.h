#pragma once

#include <Eigen/Core>

#include "absl/container/inlined_vector.h"
#include "server/estimation/values.h"

namespace voxhub {

using MatrixRef = Eigen::Ref<const Eigen::MatrixXd>;

// A block-sparse Jacobian has one block for each variable that it depends on. All blocks have the
// same number of rows, and each has a column for every dimension of its variable.
struct Jacobian {
  struct Block {
    Key key;
    Eigen::MatrixXd matrix;
  };

  // Adds `matrix` to the block of `key`.
  void Add(const Key& key, Eigen::MatrixXd matrix);
  // Adds `outer` times `inner`, which is the chain rule.
  void AddChain(const MatrixRef& outer, const Jacobian& inner);

  // Returns the dense matrix, with its columns in the order of `values`.
  Eigen::MatrixXd ToMatrix(int rows, const Values& values) const;

  absl::InlinedVector<Block, 4> blocks;
};

}  // namespace voxhub
