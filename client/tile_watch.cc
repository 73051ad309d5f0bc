#include "voxhub/tile_watch.h"

#include <grpcpp/channel.h>

#include <thread>
#include <utility>

#include "absl/synchronization/mutex.h"
#include "client/messages.h"
#include "proto/status/macros.h"
#include "voxhub/v1/map_service.grpc.pb.h"

namespace voxhub::client {
namespace {

class GrpcTileWatch final : public TileWatch {
 public:
  GrpcTileWatch(const Connection& connection, std::function<void(const TileUpdate&)> on_update)
      : connection_(connection),
        on_update_(std::move(on_update)),
        stream_(v1::MapService::NewStub(connection.channel())->WatchTiles(&context_)) {}

  ~GrpcTileWatch() override {
    context_.TryCancel();
    GrpcTileWatch::Finish().IgnoreError();
  }

  // Waits for the first update, so that a bad request fails here.
  absl::Status Open(const v1::WatchTilesRequest& request) {
    Write(request);
    v1::TileUpdate first;
    if (!stream_->Read(&first)) return Finish();
    reader_ = std::thread([this, update = std::move(first)]() mutable {
      while (Deliver(update) && stream_->Read(&update)) {
      }
    });
    return absl::OkStatus();
  }

  void SetRegion(const Eigen::AlignedBox3d& region) override {
    v1::WatchTilesRequest request;
    *request.mutable_region() = ToProto(region);
    Write(request);
  }

  absl::Status Finish() override {
    {
      const absl::MutexLock lock(&write_mutex_);
      if (std::exchange(closed_, true)) return status_;
      stream_->WritesDone();
    }
    if (reader_.joinable()) reader_.join();
    status_.Update(FromGrpc(stream_->Finish(), connection_));
    return status_;
  }

 private:
  void Write(const v1::WatchTilesRequest& request) {
    const absl::MutexLock lock(&write_mutex_);
    if (!closed_) stream_->Write(request);  // Finish tells why a write failed.
  }

  bool Deliver(const v1::TileUpdate& message) {
    const absl::StatusOr<TileUpdate> update = FromProto(message);
    status_ = update.status();
    update.ok() ? on_update_(*update) : context_.TryCancel();
    return update.ok();
  }

  const Connection connection_;
  const std::function<void(const TileUpdate&)> on_update_;
  grpc::ClientContext context_;
  const std::unique_ptr<grpc::ClientReaderWriter<v1::WatchTilesRequest, v1::TileUpdate>> stream_;
  absl::Mutex write_mutex_;
  bool closed_ ABSL_GUARDED_BY(write_mutex_) = false;
  absl::Status status_;  // The reader's, until it is joined.
  std::thread reader_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<TileWatch>> TileWatch::Start(
    const Connection& connection, const std::string& map,
    const std::optional<Eigen::AlignedBox3d>& region,
    std::function<void(const TileUpdate&)> on_update, uint32_t component) {
  v1::WatchTilesRequest request;
  request.set_map(map);
  request.set_component(component);
  if (region) *request.mutable_region() = ToProto(*region);
  auto watch = std::make_unique<GrpcTileWatch>(connection, std::move(on_update));
  RETURN_IF_ERROR(watch->Open(request));
  return watch;
}

}  // namespace voxhub::client
