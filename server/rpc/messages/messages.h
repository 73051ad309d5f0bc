// Between messages and the server's types. What a client sent is validated here, once.
#pragma once

#include <grpcpp/support/status.h>

#include "absl/status/statusor.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/wire.h"
#include "server/frontend/local_slam.h"
#include "server/map/view.h"
#include "server/query/tile_streamer.h"
#include "server/rpc/messages/sensors.h"
#include "voxhub/v1/map_service.pb.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub {

grpc::Status ToGrpc(const absl::Status& status);

absl::Status CheckStamp(int64_t stamp_ns);
absl::StatusOr<ViewOptions> FromProto(const v1::ViewOptions& options);
// Takes the images out of the message.
absl::StatusOr<Frame> TakeFrame(v1::Frame& frame);

// The `component` of a request, which is the first by default.
absl::StatusOr<TrajectoryId> ComponentOf(uint32_t component, const Map& map);

// The `region` of a request, which is everywhere by default.
template <typename Request>
absl::StatusOr<Eigen::AlignedBox3d> BoxOf(const Request& request) {
  return request.has_region() ? Within("region", FromProto(request.region())) : Everywhere();
}

template <typename Request>
absl::StatusOr<Region> RegionOf(const Request& request, const Map& map) {
  Region region;
  ASSIGN_OR_RETURN(region.box, BoxOf(request));
  ASSIGN_OR_RETURN(region.component, ComponentOf(request.component(), map));
  return region;
}

v1::View ToProto(View view);
v1::FramePose ToProto(const FramePose& pose);
v1::TrajectoryDescription ToProto(const TrajectorySummary& trajectory);
v1::TrajectoryChunk::Entry ToProto(const PlacedPose& placed);
v1::TileUpdate ToProto(const TileUpdate& update);

}  // namespace voxhub
