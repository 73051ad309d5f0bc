#include "tools/simulator/material.h"

#include <algorithm>
#include <cmath>

#include "tools/simulator/random.h"

namespace voxhub::sim {
namespace {

Eigen::Vector3d RandomColor(int64_t a, int64_t b) {
  return Eigen::Vector3d(Uniform(a, b, 0), Uniform(a, b, 1), Uniform(a, b, 2)) * 0.7 +
         Eigen::Vector3d::Constant(0.15);
}

int64_t Cell(double coordinate, double size) { return std::llround(std::floor(coordinate / size)); }

}  // namespace

Eigen::Vector3d Material::ColorAt(const Eigen::Vector3d& point,
                                  const Eigen::Vector3d& normal) const {
  // Metres along the surface. On an upright one, v is the height.
  int facing = 0;
  (pattern_T_world.linear() * normal).cwiseAbs().maxCoeff(&facing);
  const Eigen::Vector3d p = pattern_T_world * point;
  const double u = facing == 0 ? p.y() : p.x();
  const double v = facing == 2 ? p.y() : p.z();
  switch (pattern) {
    case Pattern::kPlain: return color;
    case Pattern::kPlaster:
      return color *
             (0.8 + 0.12 * SmoothNoise(3 * u, 3 * v, 1) + 0.08 * SmoothNoise(11 * u, 11 * v, 2));
    case Pattern::kWood: {
      const int64_t plank = Cell(v, 0.16);
      const double shade = Uniform(plank, Cell(u + Uniform(plank), 1.1));
      return color * (0.65 + 0.2 * shade + 0.15 * SmoothNoise(4 * u, 40 * v, plank));
    }
    case Pattern::kFabric: return color * (0.7 + 0.3 * SmoothNoise(14 * u, 14 * v, 3));
    case Pattern::kTiles: return color * (0.6 + 0.4 * Uniform(Cell(u, 0.3), Cell(v, 0.3)));
    case Pattern::kPicture:
      return RandomColor(Cell(SmoothNoise(3 * u, 3 * v, 4), 0.2),
                         Cell(SmoothNoise(2 * u, 2 * v, 5), 0.3));
    case Pattern::kBooks: return RandomColor(Cell(u, 0.06), Cell(v, 0.4));
    case Pattern::kTag: {
      const int64_t column = Cell(u, tag_cell_m);
      const int64_t row = 7 - Cell(v, tag_cell_m);
      const bool outside = std::min(column, row) < 0 || std::max(column, row) > 7;
      return outside || (white_cells >> (8 * row + column) & 1) != 0 ? color : 0.08 * color;
    }
  }
  return color;
}

}  // namespace voxhub::sim
