#include "server/rpc/readers/planning_calls.h"

#include <algorithm>
#include <cmath>
#include <vector>
#include "proto/status/macros.h"
#include "proto/wire.h"
#include "server/query/point_query.h"
#include "server/rpc/messages/messages.h"

namespace voxhub {
namespace {

template <typename Request>
absl::StatusOr<double> MaxDistanceOf(const Request& request) {
  if (!request.has_max_distance_m()) return kDefaultMaxDistanceM;
  if (request.max_distance_m() >= 0.1 && request.max_distance_m() <= 50)
    return request.max_distance_m();
  return Invalid("max_distance_m is ", request.max_distance_m(), "; it must be 0.1 to 50");
}

absl::StatusOr<std::vector<Eigen::Vector3d>> PointsOf(const v1::QueryPointsRequest& request) {
  if (request.points_size() % 3 != 0)
    return Invalid("there are ", request.points_size(), " coordinates; each point needs three");
  if (request.points_size() > 3 * kMaxQueryPoints)
    return Invalid("there are more than ", kMaxQueryPoints, " points; send several requests");
  std::vector<Eigen::Vector3d> points;
  for (int first = 0; first < request.points_size(); first += 3) {
    const Eigen::Vector3d& point = points.emplace_back(request.points().data() + first);
    if (!point.allFinite()) return Invalid("point ", points.size(), " is not finite");
    if (point.cwiseAbs().maxCoeff() > kMaxCoordinateM)
      return Invalid("point ", points.size(), " is over 10,000 km from the origin");
  }
  return points;
}

absl::StatusOr<Slice> SliceFor(MapRegistry& maps, const v1::ReadSliceRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, maps.Find(request.map()));
  ASSIGN_OR_RETURN(const Region region, RegionOf(request, *map));
  ASSIGN_OR_RETURN(const HeightBand band,
                   request.has_band() ? FromProto(request.band()) : HeightBand());
  ASSIGN_OR_RETURN(const double max_distance_m, MaxDistanceOf(request));
  return MakeSlice(*map, region, band, max_distance_m);
}

}  // namespace

absl::StatusOr<HeightBand> FromProto(const v1::HeightBand& band) {
  if (std::isfinite(band.min_z()) && std::isfinite(band.max_z()) && band.min_z() <= band.max_z())
    return HeightBand{band.min_z(), band.max_z()};
  return Invalid("the band of heights is ", band.min_z(), " to ", band.max_z(),
                 "; give two numbers, the lower first");
}

absl::StatusOr<v1::QueryPointsResponse> AnswerPoints(MapRegistry& maps,
                                                     const v1::QueryPointsRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, maps.Find(request.map()));
  ASSIGN_OR_RETURN(const TrajectoryId component, ComponentOf(request.component(), *map));
  ASSIGN_OR_RETURN(const double max_distance_m, MaxDistanceOf(request));
  ASSIGN_OR_RETURN(const std::vector<Eigen::Vector3d> points, PointsOf(request));
  ASSIGN_OR_RETURN(const std::vector<PointAnswer> answers,
                   QueryPoints(*map, component, points, max_distance_m));
  v1::QueryPointsResponse response;
  response.set_cell_size_m(CellSizeM(map->voxel_size_m()));
  for (const auto& [distance_m, gradient, occupancy] : answers) {
    response.add_distances_m(static_cast<float>(distance_m));
    for (const double slope : gradient) response.add_gradients(static_cast<float>(slope));
    response.add_occupancy(static_cast<v1::Occupancy>(occupancy));
  }
  return response;
}

absl::StatusOr<std::optional<v1::SliceChunk>> SliceChunks::operator()() {
  if (slice && next_row >= slice->occupancy.height) return std::nullopt;
  if (!slice) {
    ASSIGN_OR_RETURN(slice, SliceFor(maps, request));
  }
  const size_t width = slice->occupancy.width;
  const int rows = std::min(static_cast<int>(kChunkBytes / (5 * width + 1)) + 1,
                            slice->occupancy.height - next_row);
  v1::SliceChunk chunk;
  chunk.set_cell_size_m(slice->cell_m);
  chunk.set_origin_x(slice->origin.x());
  chunk.set_origin_y(slice->origin.y());
  chunk.set_width(width);
  chunk.set_height(slice->occupancy.height);
  chunk.set_occupancy(slice->occupancy.pixels.data() + next_row * width, rows * width);
  const float* distances_m = slice->distance_m.pixels.data() + next_row * width;
  chunk.mutable_distances_m()->Add(distances_m, distances_m + rows * width);
  next_row += rows;
  return chunk;
}

}  // namespace voxhub
