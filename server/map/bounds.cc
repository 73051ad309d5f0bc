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

std::string EncodeBounds(const SubmapBounds& bounds) {
  Corners corners;
  corners << bounds.surface.min(), bounds.surface.max(), bounds.known.min(), bounds.known.max();
  return {reinterpret_cast<const char*>(corners.data()), sizeof(corners)};
}

absl::StatusOr<SubmapBounds> DecodeBounds(absl::string_view bytes) {
  constexpr double kMaxSizeM = 1e4;
  Corners corners;
  if (bytes.size() != sizeof(corners)) return Damaged("grid");
  std::memcpy(corners.data(), bytes.data(), sizeof(corners));
  const SubmapBounds bounds{{corners.col(0), corners.col(1)}, {corners.col(2), corners.col(3)}};
  if (!corners.allFinite() || !bounds.known.contains(Eigen::Vector3d::Zero()) ||
      bounds.known.diagonal().norm() > kMaxSizeM ||
      !(bounds.surface.isEmpty() || bounds.known.contains(bounds.surface)))
    return Damaged("grid");
  return bounds;
}

}  // namespace voxhub
