#include "voxhub/connection.h"

#include <grpcpp/channel.h>

#include <algorithm>
#include <future>
#include <utility>

#include "client/channel.h"
#include "client/messages.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "voxhub/v1/map_service.grpc.pb.h"
#include "voxhub/v1/operator_service.grpc.pb.h"

namespace voxhub::client {

Connection::Connection(std::string address, std::shared_ptr<grpc::Channel> channel,
                       bool waits_for_server)
    : address_(std::move(address)),
      channel_(std::move(channel)),
      waits_for_server_(waits_for_server) {}

absl::StatusOr<Connection> Connection::Open(const std::string& address,
                                            const ConnectionOptions& options) {
  ASSIGN_OR_RETURN(std::shared_ptr<grpc::Channel> channel, MakeChannel(address, options));
  if (options.wait_for_server &&
      !channel->WaitForConnected(std::chrono::system_clock::now() + options.timeout)) {
    return absl::UnavailableError(absl::StrCat(
        "cannot reach a server at ", address, "; check the address, and that `voxhub serve` runs",
        options.tls
            ? " with TLS, has a certificate for that name from that authority, and accepts yours"
            : " without TLS"));
  }
  return Connection(address, std::move(channel), options.wait_for_server);
}

bool Connection::AwaitServer(std::chrono::milliseconds timeout) const {
  return channel_->WaitForConnected(std::chrono::system_clock::now() + timeout);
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

absl::StatusOr<ServerDescription> Connection::DescribeServer() const {
  grpc::ClientContext context;
  v1::ServerDescription use;
  RETURN_IF_ERROR(
      FromGrpc(v1::OperatorService::NewStub(channel_)->DescribeServer(&context, {}, &use), *this));
  return ServerDescription{use.resident_bytes(), use.thread_count(), use.descriptor_count(),
                           use.processor_s()};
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
                       static_cast<TrackingState>(entry.state()),
                       static_cast<TrackingReason>(entry.reason())});
    }
  }
  RETURN_IF_ERROR(FromGrpc(reader->Finish(), *this));
  return poses;
}

absl::StatusOr<std::vector<PointAnswer>> Connection::QueryPoints(
    const std::string& map, std::span<const Eigen::Vector3d> points,
    const QueryOptions& options) const {
  std::vector<PointAnswer> answers;
  do {
    const int count =
        static_cast<int>(std::min<size_t>(points.size() - answers.size(), kMaxQueryPoints));
    v1::QueryPointsRequest request;
    request.set_map(map);
    request.set_component(options.component);
    request.set_max_distance_m(options.max_distance_m);
    PutPlanningOptions(options, request);
    for (const Eigen::Vector3d& point : points.subspan(answers.size(), count))
      request.mutable_points()->Add(point.data(), point.data() + 3);
    grpc::ClientContext context;
    RouteToMap(map, context);
    v1::QueryPointsResponse response;
    RETURN_IF_ERROR(FromGrpc(
        v1::MapService::NewStub(channel_)->QueryPoints(&context, request, &response), *this));
    if (response.distances_m_size() != count || response.occupancy_size() != count ||
        response.gradients_size() != 3 * count)
      return absl::DataLossError("the server sent a malformed answer");
    for (int i = 0; i < count; ++i) {
      answers.push_back({response.distances_m(i),
                         Eigen::Vector3f(&response.gradients().Get(3 * i)).cast<double>(),
                         static_cast<Occupancy>(response.occupancy(i))});
    }
  } while (answers.size() < points.size());
  return answers;
}

absl::StatusOr<Slice> Connection::ReadSlice(const std::string& map,
                                            const SliceOptions& options) const {
  v1::ReadSliceRequest request;
  request.set_map(map);
  request.set_component(options.component);
  request.set_max_distance_m(options.max_distance_m);
  PutPlanningOptions(options, request);
  if (!options.finds_floor) *request.mutable_band() = ToProto(options.band);
  if (options.region) *request.mutable_region() = ToProto(*options.region);
  grpc::ClientContext context;
  RouteToMap(map, context);
  const auto reader = v1::MapService::NewStub(channel_)->ReadSlice(&context, request);
  Slice slice;
  for (v1::SliceChunk chunk; reader->Read(&chunk);) {
    slice.map_T_slice = FromProto(chunk.map_t_slice()).value_or(Eigen::Isometry3d::Identity());
    slice.cell_size_m = chunk.cell_size_m();
    slice.origin = {chunk.origin_x(), chunk.origin_y()};
    slice.width = static_cast<int>(chunk.width());
    slice.height = static_cast<int>(chunk.height());
    for (const char cell : chunk.occupancy())
      slice.occupancy.push_back(static_cast<Occupancy>(cell));
    slice.distances_m.insert(slice.distances_m.end(), chunk.distances_m().begin(),
                             chunk.distances_m().end());
  }
  RETURN_IF_ERROR(FromGrpc(reader->Finish(), *this));
  const size_t count = static_cast<size_t>(slice.width) * slice.height;
  if (slice.occupancy.size() != count || slice.distances_m.size() != count)
    return absl::DataLossError("the server sent a malformed slice");
  return slice;
}

absl::Status Connection::Export(const std::string& map, const std::string& format,
                                const PieceWriter& write, const ExportOptions& options) const {
  v1::ExportRequest request;
  request.set_map(map);
  request.set_format(format);
  request.set_component(options.component);
  request.set_name(options.name);
  if (!options.finds_floor) *request.mutable_band() = ToProto(options.band);
  if (options.resolution_m) request.set_resolution_m(*options.resolution_m);
  if (options.region) *request.mutable_region() = ToProto(*options.region);
  if (options.max_error_m) request.set_max_error_m(*options.max_error_m);
  request.set_texture(options.texture);
  if (options.texel_m) request.set_texel_m(*options.texel_m);
  request.set_wants_progress(options.on_progress != nullptr);
  grpc::ClientContext context;
  const auto reader = v1::MapService::NewStub(channel_)->Export(&context, request);
  absl::Status status;
  for (v1::FileChunk chunk; status.ok() && reader->Read(&chunk);) {
    if (options.on_warning && !chunk.warning().empty()) options.on_warning(chunk.warning());
    if (!chunk.has_progress()) {
      status = write(chunk.extension(), chunk.data());
    } else if (options.on_progress) {
      options.on_progress(chunk.progress());
    }
  }
  if (!status.ok()) context.TryCancel();
  status.Update(FromGrpc(reader->Finish(), *this));
  return status;
}

absl::Status Connection::CreateMap(const std::string& map,
                                   std::optional<double> voxel_size_m) const {
  v1::CreateMapRequest request;
  request.set_map(map);
  if (voxel_size_m) request.set_voxel_size_m(*voxel_size_m);
  grpc::ClientContext context;
  v1::CreateMapResponse response;
  return FromGrpc(v1::OperatorService::NewStub(channel_)->CreateMap(&context, request, &response),
                  *this);
}

absl::Status Connection::ImportMap(const std::string& map, std::istream& file) const {
  return ImportMap(map, file, "");
}

absl::Status Connection::ImportMap(const std::string& map, std::istream& file,
                                   const std::string& format,
                                   std::optional<double> voxel_size_m) const {
  grpc::ClientContext context;
  v1::ImportMapResponse response;
  const auto writer = v1::OperatorService::NewStub(channel_)->ImportMap(&context, &response);
  v1::ImportMapRequest piece;
  piece.set_map(map);
  piece.set_format(format);
  if (voxel_size_m) piece.set_voxel_size_m(*voxel_size_m);
  do {
    std::string& data = *piece.mutable_data();
    data.resize(kChunkBytes);
    data.resize(file.read(data.data(), kChunkBytes).gcount());
  } while (writer->Write(piece) && file);
  const bool unreadable = file.fail() && !file.eof();
  unreadable ? context.TryCancel() : void(writer->WritesDone());
  const absl::Status status = FromGrpc(writer->Finish(), *this);
  return unreadable ? Invalid("the file to import cannot be read") : status;
}

absl::Status Connection::DeleteMap(const std::string& map) const {
  v1::DeleteMapRequest request;
  request.set_map(map);
  grpc::ClientContext context;
  v1::DeleteMapResponse response;
  return FromGrpc(v1::OperatorService::NewStub(channel_)->DeleteMap(&context, request, &response),
                  *this);
}

absl::StatusOr<std::vector<MapFault>> Connection::CheckMap(const std::string& map,
                                                           bool repair) const {
  v1::CheckMapRequest request;
  request.set_map(map);
  request.set_repair(repair);
  grpc::ClientContext context;
  v1::CheckMapResponse response;
  RETURN_IF_ERROR(FromGrpc(
      v1::OperatorService::NewStub(channel_)->CheckMap(&context, request, &response), *this));
  std::vector<MapFault> faults;
  for (const v1::MapFault& fault : response.faults())
    faults.push_back({fault.what(), fault.remedy()});
  return faults;
}

absl::StatusOr<Refinement> Connection::RefineMap(const std::string& map) const {
  return RefineMap(map, {});
}

absl::StatusOr<Refinement> Connection::RefineMap(const std::string& map,
                                                 const OptionValues& options) const {
  return RefineMap(map, options, [] { return false; });
}

absl::StatusOr<Refinement> Connection::RefineMap(const std::string& map,
                                                 const OptionValues& options,
                                                 const std::function<bool()>& cancelled) const {
  v1::RefineMapRequest request;
  request.mutable_options()->insert(options.begin(), options.end());
  request.set_map(map);
  grpc::ClientContext context;
  v1::Refinement response;
  std::future<grpc::Status> call = std::async(std::launch::async, [&] {
    return v1::OperatorService::NewStub(channel_)->RefineMap(&context, request, &response);
  });
  while (call.wait_for(std::chrono::milliseconds(100)) != std::future_status::ready) {
    if (!cancelled()) continue;
    context.TryCancel();
    if (!call.get().ok())
      return absl::CancelledError("the refinement was stopped; the map is sound");
    break;
  }
  if (call.valid()) RETURN_IF_ERROR(FromGrpc(call.get(), *this));
  return Refinement{response.round_count(), response.rebuilt_submap_count(),
                    response.largest_move_m()};
}

}  // namespace voxhub::client
