#include "server/rpc/map_service.h"

#include <utility>

#include "gpu/fused_surface.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/rpc/messages.h"
#include "server/rpc/reactors.h"
#include "server/rpc/tile_stream.h"
#include "storage/ply.h"
#include "voxhub/v1/map_service.grpc.pb.h"

namespace voxhub {
namespace {

absl::StatusOr<v1::ListMapsResponse> List(const MapLibrary& maps) {
  v1::ListMapsResponse response;
  for (const std::string& name : maps.Names()) response.add_maps()->set_name(name);
  return response;
}

absl::StatusOr<v1::MapDescription> Describe(MapLibrary& maps,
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

absl::StatusOr<v1::View> Render(MapLibrary& maps, const v1::RenderViewRequest& request) {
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
  return ToProto(RenderView(*device, raycaster,
                            map->Snapshot(*device, Region{.component = component}), map_T_camera,
                            options));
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

  MapLibrary& maps;
  v1::ReadTrajectoryRequest request;
  uint64_t last_frame = 0;
};

absl::StatusOr<std::string> MakeExport(MapLibrary& maps, const v1::ExportRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, maps.Find(request.map()));
  if (request.format() != "ply") {
    return Invalid("cannot export as '", request.format().substr(0, 32), "'; the formats are: ply");
  }
  Region region;
  ASSIGN_OR_RETURN(region.box, BoxOf(request));
  ASSIGN_OR_RETURN(region.component, ComponentOf(request.component(), *map));
  const std::unique_ptr<gpu::Device> device = map->MakeDevice();
  const std::vector<PlacedSubmap> submaps = map->Snapshot(*device, region);
  return EncodePly(gpu::FusedSurface(*device, VolumesOf(submaps), region.box));
}

struct ExportChunks {
  absl::StatusOr<std::optional<v1::FileChunk>> operator()() {
    constexpr size_t kChunkBytes = 512 << 10;
    if (sent == 0) {
      ASSIGN_OR_RETURN(file, MakeExport(maps, request));
    }
    if (sent >= file.size()) return std::nullopt;
    v1::FileChunk chunk;
    chunk.set_data(file.substr(sent, kChunkBytes));
    sent += kChunkBytes;
    return chunk;
  }

  MapLibrary& maps;
  v1::ExportRequest request;
  std::string file;
  size_t sent = 0;
};

class MapService final : public v1::MapService::CallbackService {
 public:
  using Context = grpc::CallbackServerContext;

  explicit MapService(Backend& backend) : backend_(backend), maps_(*backend.maps) {}

  grpc::ServerUnaryReactor* ListMaps(Context* context, const v1::ListMapsRequest* /*request*/,
                                     v1::ListMapsResponse* response) override {
    return Respond(backend_.readers, context, response, [this] { return List(maps_); });
  }

  grpc::ServerUnaryReactor* DescribeMap(Context* context, const v1::DescribeMapRequest* request,
                                        v1::MapDescription* response) override {
    return Respond(backend_.readers, context, response,
                   [this, request] { return Describe(maps_, *request); });
  }

  grpc::ServerUnaryReactor* RenderView(Context* context, const v1::RenderViewRequest* request,
                                       v1::View* response) override {
    return Respond(backend_.readers, context, response,
                   [this, request] { return Render(maps_, *request); });
  }

  grpc::ServerBidiReactor<v1::WatchTilesRequest, v1::TileUpdate>* WatchTiles(
      Context* /*context*/) override {
    return StartTileStream(backend_);
  }

  grpc::ServerWriteReactor<v1::TrajectoryChunk>* ReadTrajectory(
      Context* /*context*/, const v1::ReadTrajectoryRequest* request) override {
    return new ChunkStream<v1::TrajectoryChunk>(backend_.readers,
                                                TrajectoryChunks{maps_, *request});
  }

  grpc::ServerWriteReactor<v1::FileChunk>* Export(Context* /*context*/,
                                                  const v1::ExportRequest* request) override {
    return new ChunkStream<v1::FileChunk>(backend_.readers, ExportChunks{maps_, *request});
  }

 private:
  Backend& backend_;
  MapLibrary& maps_;
};

}  // namespace

std::unique_ptr<grpc::Service> MakeMapService(Backend& backend) {
  return std::make_unique<MapService>(backend);
}

}  // namespace voxhub
