// A depth image in which the robot may see itself.
#pragma once

#include <Eigen/Geometry>
#include <vector>

#include "proto/codecs/image.h"
#include "server/estimation/extrinsics.h"
#include "server/estimation/fixed_lag_smoother.h"
#include "server/kinematics/articulation.h"
#include "storage/sensors.h"

namespace voxhub {

struct SelfFilter {
  // This is a part of the link geometry, where the variables have it.
  struct Part {
    const LinkGeometry::Part* shape = nullptr;
    Eigen::Isometry3f part_T_camera;
    Eigen::AlignedBox3f bounds;  // In the camera's frame.
  };
  std::vector<Part> Parts(const Articulation& articulation, const Values& values) const;

  // For each link, how far it may be from there as seen from the camera. 0 if it has no parts.
  std::vector<float> LinkSigmasM(const Articulation& articulation,
                                 const FixedLagSmoother& smoother) const;

  // Calls `visit(x, y, point)` for the readings that may be within `reach_m` of a part, of those
  // whose coordinates are multiples of `stride`.
  template <typename Visit>
  void ForReadingsNear(const Part& part, float reach_m, int stride, const Visit& visit) const {
    const Eigen::AlignedBox3f box(part.bounds.min().array() - reach_m,
                                  part.bounds.max().array() + reach_m);
    const Eigen::AlignedBox2i pixels = PixelsOf(box);
    const auto first = [stride](int low) { return (low + stride - 1) / stride * stride; };
    for (int y = first(pixels.min().y()); y <= pixels.max().y(); y += stride) {
      for (int x = first(pixels.min().x()); x <= pixels.max().x(); x += stride) {
        const float z = depth_m->at(x, y);
        if (z > 0 && z >= box.min().z() && z <= box.max().z()) visit(x, y, PointAt(x, y));
      }
    }
  }

  Eigen::Vector3f PointAt(int x, int y) const {
    const gpu::Float3 ray = sensors->camera.Ray(static_cast<float>(x), static_cast<float>(y));
    return depth_m->at(x, y) * Eigen::Vector3f(ray.x, ray.y, 1);
  }
  // That may show a part of the box.
  Eigen::AlignedBox2i PixelsOf(const Eigen::AlignedBox3f& box) const;

  // Removes the readings of the robot itself. Returns where they were, or nothing if there were
  // none.
  Image<uint8_t> Apply(const Articulation& articulation, const FixedLagSmoother& smoother) const;

  Image<float>* depth_m = nullptr;
  const Sensors* sensors = nullptr;
  Extrinsics camera;
  FrameIndex frame = 0;
};

}  // namespace voxhub
