// The handlers of the calls that planners make.
#pragma once

#include <optional>
#include "absl/status/statusor.h"
#include "server/exports/unread_exports.h"
#include "server/query/slice.h"
#include "server/service/map_registry.h"
#include "voxhub/v1/planning.pb.h"

namespace voxhub {

absl::StatusOr<HeightBand> FromProto(const v1::HeightBand& band);

absl::StatusOr<v1::QueryPointsResponse> AnswerPoints(MapRegistry& maps,
                                                     const v1::QueryPointsRequest& request);

// A producer for a ChunkStream.
struct SliceChunks {
  absl::StatusOr<std::optional<v1::SliceChunk>> operator()();

  MapRegistry& maps;
  UnreadExports& unread;
  v1::ReadSliceRequest request;
  v1::SliceChunk head;          // Each chunk has these fields.
  UnreadExports::Handle cells;  // Its two pieces are the occupancy and the distances.
  size_t next_row = 0;
};

}  // namespace voxhub
