#include "server/rpc/readers/tile_stream.h"

#include <grpcpp/alarm.h>

#include <chrono>
#include <optional>
#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/query/tile_streamer.h"
#include "server/rpc/messages/messages.h"
#include "server/threads/catch_to_status.h"

namespace voxhub {
namespace {

// Between rounds. A robot changes the same tiles in every frame, and this bounds their remeshing.
constexpr std::chrono::milliseconds kRest(200);

// Requests are read as they come. Apart from that, one chain of steps runs: make an update, write
// it, rest if the reader has caught up, and again. Only that chain ends the call.
class TileStream final : public grpc::ServerBidiReactor<v1::WatchTilesRequest, v1::TileUpdate> {
 public:
  TileStream(ServerContext& server, AuthContext auth) : server_(server), auth_(std::move(auth)) {
    auth_.status().ok() ? StartRead(&incoming_) : Finish(ToGrpc(auth_.status()));
  }

  void OnReadDone(bool ok) override {
    const absl::MutexLock lock(&mutex_);
    if (finished_) return;
    if (!std::exchange(started_, true)) {
      map_name_ = incoming_.map();
      component_ = incoming_.component();
      PostStep();
    }
    closed_ = !ok;
    if (closed_) return;
    request_ = incoming_;
    StartRead(&incoming_);
  }

  void OnWriteDone(bool ok) override { ok ? Continue() : End(absl::CancelledError()); }

  void OnDone() override {
    mutex_.Lock();  // Waits for End to leave.
    mutex_.Unlock();
    delete this;
  }

 private:
  void PostStep() {
    server_.readers.Post([this] {
      const absl::StatusOr<bool> has_changes = CatchToStatus([this] { return MakeUpdate(); });
      if (!has_changes.ok()) return End(has_changes.status());
      *has_changes ? StartWrite(&update_) : Continue();
    });
  }

  // Returns whether the update is worth sending.
  absl::StatusOr<bool> MakeUpdate() {
    std::optional<v1::WatchTilesRequest> request;
    {
      const absl::MutexLock lock(&mutex_);
      request = std::exchange(request_, std::nullopt);
    }
    if (!streamer_) {
      if (!request) return Invalid("the call ended before it named a map");
      RETURN_IF_ERROR(auth_.Check(Permission::kRead, map_name_));
      ASSIGN_OR_RETURN(std::shared_ptr<Map> map, server_.maps->Find(map_name_));
      ASSIGN_OR_RETURN(const TrajectoryId component, ComponentOf(component_, *map));
      streamer_.emplace(std::move(map), component);
    }
    if (request) {
      ASSIGN_OR_RETURN(const Eigen::AlignedBox3d region, BoxOf(*request));
      streamer_->SetRegion(region);
    }
    const bool was_caught_up = update_.caught_up();
    ASSIGN_OR_RETURN(const TileUpdate update, streamer_->Next());
    update_ = ToProto(update);
    return request || !was_caught_up ||
           update_.submaps_size() + update_.tiles_size() + update_.removed_tiles_size() > 0;
  }

  void Continue() {
    if (!update_.caught_up()) return PostStep();
    if (IsServed()) return End(absl::OkStatus());
    rest_.emplace().Set(std::chrono::system_clock::now() + kRest,
                        [this](bool /*fired*/) { PostStep(); });
  }

  // A cancelled call is closed too, since its read fails.
  bool IsServed() {
    const absl::MutexLock lock(&mutex_);
    return closed_ && !request_;
  }

  void End(const absl::Status& status) {
    const absl::MutexLock lock(&mutex_);
    finished_ = true;
    Finish(ToGrpc(status));
  }

  ServerContext& server_;
  const AuthContext auth_;
  v1::WatchTilesRequest incoming_;
  // The chain's.
  std::string map_name_;
  uint32_t component_ = 0;
  std::optional<TileStreamer> streamer_;
  v1::TileUpdate update_;
  std::optional<grpc::Alarm> rest_;

  absl::Mutex mutex_;
  std::optional<v1::WatchTilesRequest> request_ ABSL_GUARDED_BY(mutex_);
  bool started_ ABSL_GUARDED_BY(mutex_) = false;
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
  bool finished_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace

grpc::ServerBidiReactor<v1::WatchTilesRequest, v1::TileUpdate>* StartTileStream(
    ServerContext& server, AuthContext auth) {
  return new TileStream(server, std::move(auth));
}

}  // namespace voxhub
