#include "server/map/bounds.h"

#include <cstring>
#include "server/map/layers/cells.h"
#include "storage/checksum.h"

namespace voxhub {
namespace {

using Corners = Eigen::Matrix<double, 3, 4>;

}  // namespace

SubmapBounds SubmapBounds::In(const Eigen::Isometry3d& frame_T_submap) const {
  return {Transformed(surface, frame_T_submap), Transformed(known, frame_T_submap)};
}

std::string EncodeBounds(const SubmapBounds& extent) {
  Corners corners;
  corners << extent.surface.min(), extent.surface.max(), extent.known.min(), extent.known.max();
  return {reinterpret_cast<const char*>(corners.data()), sizeof(corners)};
}

absl::StatusOr<SubmapBounds> DecodeBounds(absl::string_view bytes) {
  constexpr double kMaxSizeM = 1e4;
  Corners corners;
  if (bytes.size() != sizeof(corners)) return Damaged("grid");
  std::memcpy(corners.data(), bytes.data(), sizeof(corners));
  const SubmapBounds extent{{corners.col(0), corners.col(1)}, {corners.col(2), corners.col(3)}};
  if (!corners.allFinite() || !extent.known.contains(Eigen::Vector3d::Zero()) ||
      extent.known.diagonal().norm() > kMaxSizeM ||
      !(extent.surface.isEmpty() || extent.known.contains(extent.surface)))
    return Damaged("grid");
  return extent;
}

}  // namespace voxhub
