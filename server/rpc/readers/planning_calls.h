// The handlers of the calls that planners make.
#pragma once

#include <optional>
#include "absl/status/statusor.h"
#include "proto/status/macros.h"
#include "server/exports/unread_exports.h"
#include "server/query/slice.h"
#include "server/rpc/server_context.h"
#include "voxhub/v1/planning.pb.h"

namespace voxhub {

absl::StatusOr<HeightBand> FromProto(const v1::HeightBand& band);

absl::Status CheckResolution(double resolution_m, const Map& map);

// These take what several kinds of request have.
template <typename Request>
absl::StatusOr<std::optional<HeightBand>> BandOf(const Request& request) {
  if (!request.has_band()) return std::nullopt;
  return FromProto(request.band());
}

template <typename Request>
absl::StatusOr<double> CellSizeOf(const Request& request, const Map& map) {
  if (!request.has_resolution_m()) return CellSizeM(map.voxel_size_m());
  RETURN_IF_ERROR(CheckResolution(request.resolution_m(), map));
  return request.resolution_m();
}

template <typename Request>
absl::StatusOr<PlanningOptions> PlanningOptionsOf(const Request& request, const Map& map,
                                                  ServerContext& server) {
  PlanningOptions options{.robot = request.robot()};
  ASSIGN_OR_RETURN(options.cell_m, CellSizeOf(request, map));
  if (!request.permanent()) options.live = server.live_obstacles.Of(request.map());
  return options;
}

absl::StatusOr<v1::QueryPointsResponse> AnswerPoints(ServerContext& server,
                                                     const v1::QueryPointsRequest& request);

// A producer for a ChunkStream.
struct SliceChunks {
  absl::StatusOr<std::optional<v1::SliceChunk>> operator()();

  ServerContext& server;
  v1::ReadSliceRequest request;
  v1::SliceChunk head;          // Each chunk has these fields.
  UnreadExports::Handle cells;  // Its two pieces are the occupancy and the distances.
  size_t next_row = 0;
};

}  // namespace voxhub
