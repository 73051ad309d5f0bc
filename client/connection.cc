#include "voxhub/connection.h"

#include <grpcpp/channel.h>
#include <grpcpp/create_channel.h>

#include <utility>

#include "client/messages.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "voxhub/v1/map_service.grpc.pb.h"
#include "voxhub/v1/operator_service.grpc.pb.h"

namespace voxhub::client {

Connection::Connection(std::string address, std::shared_ptr<grpc::Channel> channel)
    : address_(std::move(address)), channel_(std::move(channel)) {}

absl::StatusOr<Connection> Connection::Open(const std::string& address,
                                            const ConnectionOptions& options) {
  if (address.find(':') == std::string::npos) {
    return Invalid("'", address, "' is no server address; give HOST:PORT");
  }
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(kMaxMessageBytes);
  // A proxy that the environment names is for the web, not for a robot's own network.
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1000);
  auto channel = grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments);
  if (!channel->WaitForConnected(std::chrono::system_clock::now() + options.timeout)) {
    return absl::UnavailableError(absl::StrCat(
        "cannot reach a server at ", address, "; check the address, and that `voxhub serve` runs"));
  }
  return Connection(address, std::move(channel));
}

absl::StatusOr<std::vector<std::string>> Connection::ListMaps() const {
  grpc::ClientContext context;
  v1::ListMapsResponse response;
  RETURN_IF_ERROR(
      FromGrpc(v1::MapService::NewStub(channel_)->ListMaps(&context, {}, &response), *this));
  std::vector<std::string> names;
  for (const auto& map : response.maps()) names.push_back(map.name());
  return names;
}

absl::StatusOr<MapDescription> Connection::DescribeMap(const std::string& map) const {
  v1::DescribeMapRequest request;
  request.set_map(map);
  grpc::ClientContext context;
  v1::MapDescription response;
  RETURN_IF_ERROR(FromGrpc(
      v1::MapService::NewStub(channel_)->DescribeMap(&context, request, &response), *this));
  return FromProto(response);
}

absl::StatusOr<View> Connection::RenderView(const std::string& map,
                                            const Eigen::Isometry3d& map_T_camera,
                                            const ViewOptions& options,
                                            const std::optional<Camera>& camera,
                                            uint32_t component) const {
  v1::RenderViewRequest request;
  request.set_component(component);
  request.set_map(map);
  *request.mutable_map_t_camera() = ToProto(map_T_camera);
  *request.mutable_options() = ToProto(options);
  if (camera) *request.mutable_camera() = CameraToProto(*camera);
  grpc::ClientContext context;
  v1::View response;
  RETURN_IF_ERROR(
      FromGrpc(v1::MapService::NewStub(channel_)->RenderView(&context, request, &response), *this));
  return FromProto(response);
}

absl::StatusOr<std::vector<TrajectoryPose>> Connection::ReadTrajectory(
    const std::string& map, uint32_t trajectory_id) const {
  v1::ReadTrajectoryRequest request;
  request.set_map(map);
  request.set_trajectory_id(trajectory_id);
  grpc::ClientContext context;
  const auto reader = v1::MapService::NewStub(channel_)->ReadTrajectory(&context, request);
  std::vector<TrajectoryPose> poses;
  for (v1::TrajectoryChunk chunk; reader->Read(&chunk);) {
    for (const v1::TrajectoryChunk::Entry& entry : chunk.poses()) {
      ASSIGN_OR_RETURN(const Eigen::Isometry3d pose, FromProto(entry.map_t_camera()));
      poses.push_back({entry.frame_number(), entry.stamp_ns(), pose,
                       static_cast<TrackingState>(entry.state())});
    }
  }
  RETURN_IF_ERROR(FromGrpc(reader->Finish(), *this));
  return poses;
}

absl::Status Connection::Export(const std::string& map, const std::string& format,
                                const std::function<void(std::string_view)>& write,
                                const std::optional<Eigen::AlignedBox3d>& region,
                                uint32_t component) const {
  v1::ExportRequest request;
  request.set_component(component);
  request.set_map(map);
  request.set_format(format);
  if (region) *request.mutable_region() = ToProto(*region);
  grpc::ClientContext context;
  const auto reader = v1::MapService::NewStub(channel_)->Export(&context, request);
  for (v1::FileChunk chunk; reader->Read(&chunk);) write(chunk.data());
  return FromGrpc(reader->Finish(), *this);
}

absl::StatusOr<Refinement> Connection::OptimizeMap(const std::string& map) const {
  v1::OptimizeMapRequest request;
  request.set_map(map);
  grpc::ClientContext context;
  v1::OptimizeMapResponse response;
  RETURN_IF_ERROR(FromGrpc(
      v1::OperatorService::NewStub(channel_)->OptimizeMap(&context, request, &response), *this));
  return Refinement{response.round_count(), response.rebuilt_submap_count(),
                    response.largest_move_m()};
}

}  // namespace voxhub::client
