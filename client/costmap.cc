#include <algorithm>
#include <cmath>

#include "voxhub/costmap_watch.h"

namespace voxhub::client {
namespace {

// `cells` is the point in units of cells, from the grid's lowest corner.
PointAnswer Interpolated(const Eigen::Array3d& cells, const Eigen::Array3i& size,
                         const Occupancy* occupancy, const float* distances_m) {
  const std::array<int, 3> strides{1, size.x(), size.x() * size.y()};
  std::array<int, 3> steps{};
  std::array<double, 3> t{};
  int own = 0;
  for (int axis = 0; axis < 3; ++axis) {
    if (!(cells[axis] >= 0 && cells[axis] < size[axis])) return {};
    own += strides[axis] * static_cast<int>(cells[axis]);
    const double from_centre = std::max(cells[axis] - 0.5, 0.0);
    const auto below = static_cast<int>(from_centre);
    distances_m += static_cast<ptrdiff_t>(strides[axis]) * below;
    steps[axis] = below + 1 < size[axis] ? strides[axis] : 0;
    t[axis] = from_centre - below;
  }
  // Each holds a value and its slope along x, at one of the four rows around the point.
  const auto along_x = [&](int offset) {
    const double slope = distances_m[offset + steps[0]] - distances_m[offset];
    return Eigen::Array2d(distances_m[offset] + t[0] * slope, slope);
  };
  const Eigen::Array2d low = along_x(0);
  const Eigen::Array2d high = along_x(steps[2]);
  const Eigen::Array2d low_by_y = along_x(steps[1]) - low;
  const Eigen::Array2d high_by_y = along_x(steps[1] + steps[2]) - high;
  const Eigen::Array2d by_z = high - low + t[1] * (high_by_y - low_by_y);
  const Eigen::Array2d value = low + t[1] * low_by_y + t[2] * by_z;
  const Eigen::Vector3d gradient(value[1], low_by_y[0] + t[2] * (high_by_y[0] - low_by_y[0]),
                                 by_z[0]);
  return {value[0], gradient.normalized(), occupancy[own]};
}

}  // namespace

PointAnswer Costmap::InPlane(const Eigen::Vector2d& point) const {
  const Eigen::Array2d cells = (point - plane.origin) / plane.cell_size_m;
  return Interpolated({cells.x(), cells.y(), 0}, {plane.width, plane.height, 1},
                      plane.occupancy.data(), plane.distances_m.data());
}

PointAnswer Costmap::InSpace(const Eigen::Vector3d& point) const {
  return Interpolated((point - field.origin) / field.cell_size_m, field.size,
                      field.occupancy.data(), field.distances_m.data());
}

}  // namespace voxhub::client
