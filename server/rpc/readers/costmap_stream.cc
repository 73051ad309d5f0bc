#include "server/rpc/readers/costmap_stream.h"

#include <grpcpp/alarm.h>

#include <chrono>
#include <optional>
#include <utility>

#include "proto/steady_clock.h"
#include "server/query/costmap_streamer.h"
#include "server/rpc/messages/messages.h"
#include "server/rpc/reactors.h"
#include "server/rpc/readers/planning_calls.h"

namespace voxhub {
namespace {

absl::StatusOr<CostmapOptions> CostmapOptionsOf(const v1::WatchCostmapRequest& request,
                                                const Map& map, ServerContext& server) {
  CostmapOptions options{.with_distance_field = request.with_distance_field()};
  ASSIGN_OR_RETURN(options.component, ComponentOf(request.component(), map));
  ASSIGN_OR_RETURN(options.band, BandOf(request));
  ASSIGN_OR_RETURN(options.planning, PlanningOptionsOf(request, map, server));
  const double cell_m = *options.planning.cell_m;
  const double most_m = IncrementalEsdf<3>::kMaxReachCells * cell_m;
  options.max_distance_m = request.has_max_distance_m() ? request.max_distance_m()
                                                        : std::min(options.max_distance_m, most_m);
  if (options.max_distance_m >= cell_m && options.max_distance_m <= most_m) return options;
  return Invalid("max_distance_m is ", options.max_distance_m, "; at this resolution it must be ",
                 cell_m, " to ", most_m);
}

v1::CostmapUpdate CostmapToProto(CostmapUpdate update, const CostmapOptions& options) {
  v1::CostmapUpdate message;
  message.set_cell_size_m(*options.planning.cell_m);
  message.set_max_distance_m(options.max_distance_m);
  message.mutable_first_block()->Add(update.range.first.begin(), update.range.first.end());
  message.mutable_last_block()->Add(update.range.last.begin(), update.range.last.end());
  const auto put = [](CostmapUpdate::Block& block, int dimensions, v1::CostmapBlock& sent) {
    sent.mutable_index()->Add(block.index.begin(), block.index.begin() + dimensions);
    sent.set_occupancy(std::move(block.occupancy));
    sent.set_distances(std::move(block.distances));
  };
  for (CostmapUpdate::Block& block : update.costmap) put(block, 2, *message.add_costmap());
  for (CostmapUpdate::Block& block : update.distance_field)
    put(block, 3, *message.add_distance_field());
  message.set_component(static_cast<uint32_t>(update.component));
  if (update.robot_stamp_ns) message.set_robot_stamp_ns(*update.robot_stamp_ns);
  return message;
}

// It reads a request, polls until there is an update, writes that, and starts again. No update so
// waits in a buffer of the link.
class CostmapStream final
    : public grpc::ServerBidiReactor<v1::WatchCostmapRequest, v1::CostmapUpdate> {
 public:
  CostmapStream(ServerContext& server, AuthContext auth) : server_(server), auth_(std::move(auth)) {
    auth_.status().ok() ? StartRead(&request_) : Finish(ToGrpc(auth_.status()));
  }

  void OnReadDone(bool ok) override {
    if (!ok) return Finish(grpc::Status::OK);
    if (!queue_) queue_.emplace(server_.planners, request_.map());
    queue_->Post([this] {
      const absl::Status status = CatchToStatus([this] { return TakeRequest(); });
      status.ok() ? Poll() : Finish(ToGrpc(status));
    });
  }
  void OnWriteDone(bool ok) override {
    ok ? StartRead(&request_) : Finish(grpc::Status::CANCELLED);
  }
  void OnDone() override { delete this; }

 private:
  absl::Status TakeRequest() {
    if (!streamer_) {
      RETURN_IF_ERROR(auth_.Check(Permission::kRead, request_.map()));
      ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, server_.maps->Find(request_.map()));
      ASSIGN_OR_RETURN(const CostmapOptions options, CostmapOptionsOf(request_, *map, server_));
      streamer_.emplace(map, options,
                        [queue = MapQueue(server_.readers, request_.map())](
                            std::function<void()> job) { queue.Post(std::move(job)); });
    } else if (!request_.has_region()) {
      return absl::OkStatus();
    }
    ASSIGN_OR_RETURN(const Eigen::AlignedBox3d region, BoxOf(request_));
    return streamer_->SetRegion(region);
  }

  void Poll() {
    constexpr std::chrono::milliseconds kPollInterval(10);
    // The first bounds the work for a fleet's many frames, and the second tells that the link
    // holds.
    constexpr absl::Duration kMinInterval = absl::Milliseconds(40);
    constexpr absl::Duration kMaxInterval = absl::Milliseconds(250);
    const absl::Time now = SteadyNow();
    absl::StatusOr<std::optional<CostmapUpdate>> update = std::nullopt;
    if (now - updated_ >= kMinInterval)
      update = CatchToStatus([&] { return streamer_->Next(now - updated_ >= kMaxInterval); });
    if (!update.ok()) return Finish(ToGrpc(update.status()));
    if (!*update) {
      return alarm_.emplace().Set(std::chrono::system_clock::now() + kPollInterval,
                                  [this](bool /*fired*/) { queue_->Post([this] { Poll(); }); });
    }
    updated_ = now;
    update_ = CostmapToProto(**std::move(update), streamer_->options());
    StartWrite(&update_);
  }

  ServerContext& server_;
  const AuthContext auth_;
  std::optional<MapQueue> queue_;
  v1::WatchCostmapRequest request_;
  std::optional<CostmapStreamer> streamer_;
  v1::CostmapUpdate update_;
  absl::Time updated_ = absl::InfinitePast();
  std::optional<grpc::Alarm> alarm_;
};

}  // namespace

grpc::ServerBidiReactor<v1::WatchCostmapRequest, v1::CostmapUpdate>* StartCostmapStream(
    ServerContext& server, AuthContext auth) {
  return new CostmapStream(server, std::move(auth));
}

}  // namespace voxhub
