#pragma once

#include <Eigen/Geometry>
#include <array>
#include <cstdint>
#include <vector>

namespace voxhub {

struct TriangleMesh {
  std::vector<Eigen::Vector3f> vertices;
  std::vector<std::array<uint32_t, 3>> triangles;
};

// How a point lies to the surface that is nearest to it.
struct ClosestPoint {
  float distance_m = INFINITY;  // Negative inside.
  Eigen::Vector3f normal = Eigen::Vector3f::UnitZ();
};

// A mesh as a grid whose cells each know the nearest patch of it, so that a query takes one lookup
// however many triangles there are. It is true to about a fortieth of the mesh's length at edges,
// and exact on faces.
class MeshSdf {
 public:
  // The vertices are finite and in metres.
  explicit MeshSdf(const TriangleMesh& mesh);

  ClosestPoint At(const Eigen::Vector3f& point) const;
  const Eigen::AlignedBox3f& bounds() const { return bounds_; }

 private:
  struct Patch {
    Eigen::Vector3f point;
    Eigen::Vector3f normal;
  };
  static constexpr uint16_t kNone = UINT16_MAX;

  Eigen::Array3i CellOf(const Eigen::Vector3f& point) const;
  int IndexOf(const Eigen::Array3i& cell) const {
    return (cell.z() * counts_.y() + cell.y()) * counts_.x() + cell.x();
  }
  float SquaredGap(const Eigen::Array3i& cell, const Eigen::Vector3f& point) const;
  void Offer(const Patch& patch);
  void Sweep(int axis, int direction);

  Eigen::AlignedBox3f bounds_;
  Eigen::Vector3f corner_;
  float cell_m_ = 0;
  Eigen::Array3i counts_;
  std::vector<Patch> patches_;
  std::vector<uint16_t> nearest_;  // For each cell, a place in `patches_`.
};

}  // namespace voxhub
