#pragma once

#include <Eigen/Geometry>
#include <utility>
#include <vector>

#include "proto/codecs/image.h"
#include "server/map/layers/cells.h"

namespace voxhub {

// This has a value for each cell of the plane that a box reaches into.
template <typename Value>
struct PlaneGrid {
  PlaneGrid() = default;
  PlaneGrid(const Eigen::AlignedBox3d& box, double cell_m, Value fill = {}) : cell_m(cell_m) {
    if (box.isEmpty()) return;
    // A box that ends on the edge of a cell does not reach into the next.
    const double slack_m = 1e-6 * cell_m;
    first = CellAt(box.min().array() + slack_m, cell_m).head<2>();
    const Eigen::Array2i size =
        CellAt(box.max().array() - slack_m, cell_m).head<2>().max(first) - first + 1;
    image = {size.x(), size.y(), fill};
  }

  // Returns a grid of the same cells, with default values of another type.
  template <typename Other>
  PlaneGrid<Other> Alike() const {
    PlaneGrid<Other> other;
    other.cell_m = cell_m;
    other.first = first;
    other.image = {image.width, image.height, Other{}};
    return other;
  }

  // Both return null outside the grid.
  const Value* Find(int x, int y) const {
    x -= first.x();
    y -= first.y();
    return x >= 0 && y >= 0 && x < image.width && y < image.height ? &image.at(x, y) : nullptr;
  }
  const Value* Under(const Eigen::Vector3d& point) const {
    const CellIndex cell = CellAt(point, cell_m);
    return Find(cell.x(), cell.y());
  }
  Value* Find(int x, int y) { return const_cast<Value*>(std::as_const(*this).Find(x, y)); }
  Value* Under(const Eigen::Vector3d& point) {
    return const_cast<Value*>(std::as_const(*this).Under(point));
  }

  // Calls `visit(x, y, value)` for each cell.
  template <typename Visit>
  void ForEach(const Visit& visit) {
    for (int y = 0; y < image.height; ++y) {
      for (int x = 0; x < image.width; ++x) visit(first.x() + x, first.y() + y, image.at(x, y));
    }
  }

  // Returns the 8-connected components of the cells whose value passes `is_member`.
  template <typename IsMember>
  std::vector<std::vector<Eigen::Array2i>> ConnectedComponents(const IsMember& is_member) const {
    std::vector<std::vector<Eigen::Array2i>> components;
    Image<uint8_t> is_taken(image.width, image.height, 0);
    std::vector<Eigen::Array2i> cells;
    const auto take = [&](int x, int y) {
      const Value* value = Find(x, y);
      if (value != nullptr && is_member(*value) &&
          !std::exchange(is_taken.at(x - first.x(), y - first.y()), 1))
        cells.emplace_back(x, y);
    };
    for (int start = 0; start < image.width * image.height; ++start) {
      take(first.x() + start % image.width, first.y() + start / image.width);
      // The list grows while it is walked.
      size_t next = 0;
      while (next < cells.size()) {
        const Eigen::Array2i cell = cells[next++];
        for (int i = 0; i < 9; ++i) take(cell.x() + i % 3 - 1, cell.y() + i / 3 - 1);
      }
      if (!cells.empty()) components.push_back(std::exchange(cells, {}));
    }
    return components;
  }

  double cell_m = 1;
  Eigen::Array2i first = Eigen::Array2i::Zero();
  Image<Value> image;
};

}  // namespace voxhub
