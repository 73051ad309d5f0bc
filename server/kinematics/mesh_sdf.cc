#include "server/kinematics/mesh_sdf.h"

#include <algorithm>
#include <cmath>

namespace voxhub {
namespace {

using Eigen::Array3i;
using Eigen::Vector3f;

// Their cube must stay below 2^16.
constexpr float kMaxCells = 39;
constexpr float kMarginM = 0.02f;
// Bounds the work for a mesh whose surface is folded many times over.
constexpr float kMaxSamples = 200'000;

}  // namespace

MeshSdf::MeshSdf(const TriangleMesh& mesh) {
  const auto corners = [&mesh](const std::array<uint32_t, 3>& t) {
    return std::array{mesh.vertices[t[0]], mesh.vertices[t[1]], mesh.vertices[t[2]]};
  };
  float twice_area = 0;
  float winding = 0;  // The volume is negative if the triangles face inwards.
  for (const auto& triangle : mesh.triangles) {
    const auto [a, b, c] = corners(triangle);
    bounds_.extend(a).extend(b).extend(c);
    twice_area += (b - a).cross(c - a).norm();
    winding += (a - mesh.vertices[0]).dot((b - a).cross(c - a));
  }
  const Vector3f sizes = bounds_.sizes().array() + 2 * kMarginM;
  corner_ = bounds_.min().array() - kMarginM;
  cell_m_ = sizes.maxCoeff() / kMaxCells;
  counts_ = (sizes / cell_m_).array().cast<int>() + 1;
  nearest_.assign(counts_.prod(), kNone);

  const float spacing_m = std::max(cell_m_ / 2, std::sqrt(twice_area / kMaxSamples));
  for (const auto& triangle : mesh.triangles) {
    std::array<Vector3f, 3> v = corners(triangle);
    const Vector3f normal = std::copysign(1.0f, winding) * (v[1] - v[0]).cross(v[2] - v[0]);
    if (normal.squaredNorm() == 0) continue;
    // Rows run beside the shortest side, so that a sliver takes few samples.
    for (int turn = 0; turn < 2; ++turn) {
      if ((v[2] - v[1]).norm() > std::min((v[1] - v[0]).norm(), (v[2] - v[0]).norm()))
        v = {v[1], v[2], v[0]};
    }
    const auto steps = [spacing_m](const Vector3f& side) {
      return 1 + static_cast<int>(side.norm() / spacing_m);
    };
    const auto share = [](int step, int count) {
      return (static_cast<float>(step) + 0.5f) / static_cast<float>(count);
    };
    for (int row = 0, rows = steps(v[1] - v[0]); row < rows; ++row) {
      const Vector3f from = v[0] + share(row, rows) * (v[1] - v[0]);
      const Vector3f across = share(row, rows) * (v[2] - v[1]);
      for (int column = 0, columns = steps(across); column < columns; ++column)
        Offer({from + share(column, columns) * across, normal.normalized()});
    }
  }
  // The second round reaches the patches that the first hid behind nearer ones.
  for (int round = 0; round < 2; ++round) {
    for (int axis = 0; axis < 3; ++axis) {
      for (const int direction : {1, -1}) Sweep(axis, direction);
    }
  }
}

Array3i MeshSdf::CellOf(const Vector3f& point) const {
  return ((point - corner_) / cell_m_).array().max(0).min((counts_ - 1).cast<float>()).cast<int>();
}

float MeshSdf::SquaredGap(const Array3i& cell, const Vector3f& point) const {
  return (corner_ + cell_m_ * (cell.cast<float>() + 0.5f).matrix() - point).squaredNorm();
}

void MeshSdf::Offer(const Patch& patch) {
  const Array3i cell = CellOf(patch.point);
  uint16_t& place = nearest_[IndexOf(cell)];
  if (place == kNone) {
    place = static_cast<uint16_t>(patches_.size());
    patches_.push_back(patch);
  } else if (SquaredGap(cell, patch.point) < SquaredGap(cell, patches_[place].point)) {
    patches_[place] = patch;
  }
}

// Each cell takes the patch of the one before it, if that is nearer than its own.
void MeshSdf::Sweep(int axis, int direction) {
  const int count = counts_.prod();
  for (int step = 0; step < count; ++step) {
    const int index = direction > 0 ? step : count - 1 - step;
    const Array3i cell(index % counts_.x(), index / counts_.x() % counts_.y(),
                       index / counts_.x() / counts_.y());
    Array3i before = cell;
    before[axis] -= direction;
    if (before[axis] < 0 || before[axis] == counts_[axis]) continue;
    const uint16_t offered = nearest_[IndexOf(before)];
    uint16_t& own = nearest_[index];
    if (offered == kNone || offered == own) continue;
    if (own == kNone ||
        SquaredGap(cell, patches_[offered].point) < SquaredGap(cell, patches_[own].point))
      own = offered;
  }
}

ClosestPoint MeshSdf::At(const Vector3f& point) const {
  if (patches_.empty()) return {};
  const Patch& patch = patches_[nearest_[IndexOf(CellOf(point))]];
  const float height_m = patch.normal.dot(point - patch.point);
  const Vector3f aside = point - patch.point - height_m * patch.normal;
  // A patch stands for a disc as wide as the cells around it.
  const float beyond_m = aside.norm() - 1.5f * cell_m_;
  if (beyond_m <= 0 || (height_m < 0 && bounds_.contains(point))) return {height_m, patch.normal};
  const Vector3f away = height_m * patch.normal + beyond_m * aside.normalized();
  return {away.norm(), away.normalized()};
}

}  // namespace voxhub
