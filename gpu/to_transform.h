#pragma once

#include <Eigen/Geometry>

#include "gpu/vector_math.h"

namespace voxhub::gpu {

// Chain poses in double precision, and narrow the product once for the kernel.
inline Transform ToTransform(const Eigen::Affine3d& transform) {
  const Eigen::Matrix4f m = transform.matrix().cast<float>();
  return {{m(0, 0), m(0, 1), m(0, 2)},
          {m(1, 0), m(1, 1), m(1, 2)},
          {m(2, 0), m(2, 1), m(2, 2)},
          {m(0, 3), m(1, 3), m(2, 3)}};
}

inline Eigen::Affine3d ToAffine(const Transform& t) {
  Eigen::Affine3d affine = Eigen::Affine3d::Identity();
  affine.affine() << t.x.x, t.x.y, t.x.z, t.translation.x, t.y.x, t.y.y, t.y.z, t.translation.y,
      t.z.x, t.z.y, t.z.z, t.translation.z;
  return affine;
}

}  // namespace voxhub::gpu
