// Between messages and the client's types.
#pragma once

#include <grpcpp/support/status.h>

#include "absl/status/statusor.h"
#include "client/articulation_messages.h"
#include "proto/wire.h"
#include "voxhub/robot.h"
#include "voxhub/types.h"
#include "voxhub/v1/map_service.pb.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub::client {

using voxhub::FromProto;
using voxhub::ToProto;

// If it is the link that failed, the error is UNAVAILABLE and names the server.
absl::Status FromGrpc(const grpc::Status& status, const Connection& connection);

v1::Samples ToProto(const OdometrySample& sample);
v1::Samples ToProto(const ImuSample& sample);
v1::ViewOptions ToProto(const ViewOptions& options);
v1::HeightBand ToProto(const HeightBand& band);
v1::OpenStream ToProto(const RobotOptions& options);

// This is for the fields that all requests of planners have.
template <typename Options, typename Request>
void PutPlanningOptions(const Options& options, Request& request) {
  if (options.resolution_m) request.set_resolution_m(*options.resolution_m);
  request.set_permanent(options.permanent);
  request.set_robot(options.robot);
}

absl::StatusOr<View> FromProto(const v1::View& view);
absl::StatusOr<Movers> MoversOf(const v1::Image& mask);
absl::StatusOr<FramePose> FromProto(const v1::FramePose& pose);
absl::StatusOr<TileUpdate> FromProto(const v1::TileUpdate& update);
absl::StatusOr<MapDescription> FromProto(const v1::MapDescription& description);

}  // namespace voxhub::client
