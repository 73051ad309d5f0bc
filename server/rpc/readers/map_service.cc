#include "server/rpc/readers/map_service.h"

#include <utility>

#include "absl/strings/str_join.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/exports/export.h"
#include "server/map/layers/frustum.h"
#include "server/rpc/messages/messages.h"
#include "server/rpc/reactors.h"
#include "server/rpc/readers/costmap_stream.h"
#include "server/rpc/readers/export_stream.h"
#include "server/rpc/readers/planning_calls.h"
#include "server/rpc/readers/scene_stream.h"
#include "server/rpc/readers/tile_stream.h"
#include "voxhub/v1/map_service.grpc.pb.h"

namespace voxhub {
namespace {

absl::StatusOr<v1::ListMapsResponse> List(const MapRegistry& maps, const AuthContext& auth) {
  v1::ListMapsResponse response;
  ASSIGN_OR_RETURN(const std::vector<std::string> names, maps.Names());
  for (const std::string& name : names) {
    if (auth.Allows(Permission::kRead, name)) response.add_maps()->set_name(name);
  }
  return response;
}

absl::StatusOr<v1::MapDescription> Describe(MapRegistry& maps,
                                            const v1::DescribeMapRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, maps.Find(request.map()));
  ASSIGN_OR_RETURN(const MapDescription description, map->Describe());
  v1::MapDescription response;
  response.set_name(request.map());
  response.set_voxel_size_m(map->voxel_size_m());
  if (!description.bounds.isEmpty()) *response.mutable_bounds() = ToProto(description.bounds);
  response.set_loop_count(description.loop_count);
  response.set_submap_count(description.submap_count);
  for (const TrajectorySummary& trajectory : description.trajectories) {
    *response.add_trajectories() = ToProto(trajectory);
  }
  return response;
}

absl::StatusOr<v1::View> Render(MapRegistry& maps, const v1::RenderViewRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, maps.Find(request.map()));
  ASSIGN_OR_RETURN(const Eigen::Isometry3d map_T_camera,
                   Within("map_T_camera", FromProto(request.map_t_camera())));
  ASSIGN_OR_RETURN(const ViewOptions options, FromProto(request.options()));
  ASSIGN_OR_RETURN(const TrajectoryId component, ComponentOf(request.component(), *map));
  std::optional<gpu::Camera> camera = map->FirstCamera();
  if (request.has_camera()) {
    ASSIGN_OR_RETURN(camera, Within("camera", FromProto(request.camera())));
  }
  if (!camera) return absl::FailedPreconditionError("the map has no camera yet; give one");
  const std::unique_ptr<gpu::Device> device = map->MakeDevice();
  gpu::Raycaster raycaster(*device, *camera);
  // As deep as 16 bits reach.
  const Region region{FrustumBounds(*camera, map_T_camera, UINT16_MAX / options.depth_units_per_m),
                      component};
  ASSIGN_OR_RETURN(View view, RenderView(*device, raycaster, {.others = map->FindSubmaps(region)},
                                         map_T_camera, options));
  return ToProto(std::move(view));
}

struct TrajectoryChunks {
  absl::StatusOr<std::optional<v1::TrajectoryChunk>> operator()() {
    constexpr int kPosesPerChunk = 1000;
    ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, maps.Find(request.map()));
    ASSIGN_OR_RETURN(
        const std::vector<PlacedPose> poses,
        map->ReadPoses({TrajectoryId{request.trajectory_id()}, last_frame}, kPosesPerChunk));
    if (poses.empty()) return std::nullopt;
    last_frame = poses.back().pose.frame.number;
    v1::TrajectoryChunk chunk;
    for (const PlacedPose& pose : poses) *chunk.add_poses() = ToProto(pose);
    return chunk;
  }

  MapRegistry& maps;
  v1::ReadTrajectoryRequest request;
  uint64_t last_frame = 0;
};

class MapService final : public v1::MapService::CallbackService {
 public:
  using Context = grpc::CallbackServerContext;

  explicit MapService(ServerContext& server) : server_(server), maps_(*server.maps) {}

  grpc::ServerUnaryReactor* ListMaps(Context* context, const v1::ListMapsRequest* /*request*/,
                                     v1::ListMapsResponse* response) override {
    const AuthContext auth = Admit(server_.authorizer, *context);
    return Respond({server_.readers, ""}, context,
                   auth.status().ok() ? absl::StatusOr<AuthContext>(auth) : auth.status(), response,
                   [this, auth] { return List(maps_, auth); });
  }

  grpc::ServerUnaryReactor* DescribeMap(Context* context, const v1::DescribeMapRequest* request,
                                        v1::MapDescription* response) override {
    return Respond({server_.readers, request->map()}, context, Reader(*context, request->map()),
                   response, [this, request] { return Describe(maps_, *request); });
  }

  grpc::ServerUnaryReactor* RenderView(Context* context, const v1::RenderViewRequest* request,
                                       v1::View* response) override {
    return Respond({server_.readers, request->map()}, context, Reader(*context, request->map()),
                   response, [this, request] { return Render(maps_, *request); });
  }

  grpc::ServerBidiReactor<v1::WatchTilesRequest, v1::TileUpdate>* WatchTiles(
      Context* context) override {
    return StartTileStream(server_, Admit(server_.authorizer, *context));
  }

  grpc::ServerBidiReactor<v1::WatchSceneRequest, v1::SceneUpdate>* WatchScene(
      Context* context) override {
    return StartSceneStream(server_, Admit(server_.authorizer, *context));
  }

  grpc::ServerBidiReactor<v1::WatchCostmapRequest, v1::CostmapUpdate>* WatchCostmap(
      Context* context) override {
    context->set_compression_algorithm(GRPC_COMPRESS_DEFLATE);
    return StartCostmapStream(server_, Admit(server_.authorizer, *context));
  }

  grpc::ServerWriteReactor<v1::TrajectoryChunk>* ReadTrajectory(
      Context* context, const v1::ReadTrajectoryRequest* request) override {
    return new ChunkStream<v1::TrajectoryChunk>(
        {server_.readers, request->map()}, {server_.readers, request->map()},
        Reader(*context, request->map()), TrajectoryChunks{maps_, *request});
  }

  grpc::ServerUnaryReactor* QueryPoints(Context* context, const v1::QueryPointsRequest* request,
                                        v1::QueryPointsResponse* response) override {
    return Respond({server_.planners, request->map()}, context, Reader(*context, request->map()),
                   response, [this, request] { return AnswerPoints(server_, *request); });
  }

  grpc::ServerWriteReactor<v1::SliceChunk>* ReadSlice(
      Context* context, const v1::ReadSliceRequest* request) override {
    return new ChunkStream<v1::SliceChunk>(
        {server_.planners, request->map()}, {server_.planners, request->map()},
        Reader(*context, request->map()), SliceChunks{server_, *request});
  }

  grpc::ServerWriteReactor<v1::FileChunk>* Export(Context* context,
                                                  const v1::ExportRequest* request) override {
    return StartExportStream(server_, Reader(*context, request->map()), *request, *context);
  }

 private:
  absl::StatusOr<AuthContext> Reader(const Context& context, const std::string& map) {
    return Admit(server_.authorizer, context, Permission::kRead, map);
  }

  ServerContext& server_;
  MapRegistry& maps_;
};

}  // namespace

std::unique_ptr<grpc::Service> MakeMapService(ServerContext& server) {
  return std::make_unique<MapService>(server);
}

}  // namespace voxhub
