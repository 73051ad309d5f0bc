#include "server/rpc/readers/planning_calls.h"

#include <algorithm>
#include <cmath>
#include <vector>
#include "proto/status/macros.h"
#include "proto/wire.h"
#include "server/exports/formats.h"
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

absl::StatusOr<Slice> SliceFor(ServerContext& server, const v1::ReadSliceRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, server.maps->Find(request.map()));
  ASSIGN_OR_RETURN(const Region region, RegionOf(request, *map));
  ASSIGN_OR_RETURN(const std::optional<HeightBand> band, BandOf(request));
  ASSIGN_OR_RETURN(const PlanningOptions options, PlanningOptionsOf(request, *map, server));
  ASSIGN_OR_RETURN(const double max_distance_m, MaxDistanceOf(request));
  return MakeSlice(*map, region, band, max_distance_m, options);
}

template <typename Pixel>
std::string RawBytes(const Image<Pixel>& image) {
  return {reinterpret_cast<const char*>(image.pixels.data()), image.pixels.size() * sizeof(Pixel)};
}

}  // namespace

absl::StatusOr<HeightBand> FromProto(const v1::HeightBand& band) {
  if (std::isfinite(band.min_z()) && std::isfinite(band.max_z()) && band.min_z() <= band.max_z())
    return HeightBand{band.min_z(), band.max_z()};
  return Invalid("the band of heights is ", band.min_z(), " to ", band.max_z(),
                 "; give two numbers, the lower first");
}

absl::Status CheckResolution(double resolution_m, const Map& map) {
  constexpr double kMaxResolutionM = 1;
  const double least_m = MinCellSizeM(map.voxel_size_m());
  if (resolution_m >= least_m && resolution_m <= kMaxResolutionM) return absl::OkStatus();
  return Invalid("the resolution is ", resolution_m, " m; for this map it must be ", least_m,
                 " to ", kMaxResolutionM);
}

absl::StatusOr<v1::QueryPointsResponse> AnswerPoints(ServerContext& server,
                                                     const v1::QueryPointsRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, server.maps->Find(request.map()));
  ASSIGN_OR_RETURN(const PlanningOptions options, PlanningOptionsOf(request, *map, server));
  ASSIGN_OR_RETURN(const TrajectoryId component, ComponentOf(request.component(), *map));
  ASSIGN_OR_RETURN(const double max_distance_m, MaxDistanceOf(request));
  ASSIGN_OR_RETURN(const std::vector<Eigen::Vector3d> points, PointsOf(request));
  ASSIGN_OR_RETURN(const std::vector<PointAnswer> answers,
                   QueryPoints(*map, component, points, max_distance_m, options));
  v1::QueryPointsResponse response;
  response.set_cell_size_m(*options.cell_m);
  for (const auto& [distance_m, gradient, occupancy] : answers) {
    response.add_distances_m(static_cast<float>(distance_m));
    for (const double slope : gradient) response.add_gradients(static_cast<float>(slope));
    response.add_occupancy(static_cast<v1::Occupancy>(occupancy));
  }
  return response;
}

absl::StatusOr<std::optional<v1::SliceChunk>> SliceChunks::operator()() {
  if (cells && next_row >= head.height()) return std::nullopt;
  UnreadExports& unread = *server.unread_exports;
  if (!cells) {
    ASSIGN_OR_RETURN(const Slice slice, SliceFor(server, request));
    head.set_cell_size_m(slice.cell_m);
    head.set_origin_x(slice.origin.x());
    head.set_origin_y(slice.origin.y());
    head.set_width(slice.occupancy.width);
    head.set_height(slice.occupancy.height);
    if (slice.map_T_slice) *head.mutable_map_t_slice() = ToProto(*slice.map_T_slice);
    cells = unread.Add(FileOf("", RawBytes(slice.occupancy), RawBytes(slice.distance_m)));
  }
  ASSIGN_OR_RETURN(const std::shared_ptr<const Exported> pieces, unread.Get(cells));
  const size_t width = head.width();
  const size_t rows = kChunkBytes / (5 * width + 1) + 1;
  v1::SliceChunk chunk = head;
  ASSIGN_OR_RETURN(*chunk.mutable_occupancy(),
                   pieces->front().bytes.Read(next_row * width, rows * width));
  ASSIGN_OR_RETURN(
      const std::string distances,
      pieces->back().bytes.Read(sizeof(float) * next_row * width, sizeof(float) * rows * width));
  chunk.mutable_distances_m()->Resize(static_cast<int>(distances.size() / sizeof(float)), 0);
  distances.copy(reinterpret_cast<char*>(chunk.mutable_distances_m()->mutable_data()),
                 distances.size());
  next_row += rows;
  return chunk;
}

}  // namespace voxhub
