#include "voxhub/costmap_watch.h"

#include <grpcpp/channel.h>

#include <thread>
#include <utility>

#include "absl/synchronization/mutex.h"
#include "client/channel.h"
#include "client/costmap_blocks.h"
#include "client/messages.h"
#include "proto/status/macros.h"
#include "voxhub/v1/map_service.grpc.pb.h"

namespace voxhub::client {
namespace {

class GrpcCostmapWatch final : public CostmapWatch {
 public:
  GrpcCostmapWatch(const Connection& connection, const std::string& map, CostmapOptions options)
      : connection_(connection), on_update_(std::move(options.on_update)) {
    request_.set_map(map);
    request_.set_component(options.component);
    request_.set_with_distance_field(options.with_distance_field);
    *request_.mutable_region() = ToProto(options.region);
    if (options.max_distance_m) request_.set_max_distance_m(*options.max_distance_m);
    if (options.band) *request_.mutable_band() = ToProto(*options.band);
    PutPlanningOptions(options, request_);
    thread_ = std::thread([this] { Run(); });
  }

  ~GrpcCostmapWatch() override {
    mutex_.Lock();
    stopping_ = true;
    if (context_) context_->TryCancel();
    mutex_.Unlock();
    thread_.join();
  }

  absl::Status AwaitFirst() {
    const auto has_begun = [this] { return latest_ != nullptr || !status_.ok(); };
    const absl::MutexLock lock(&mutex_, absl::Condition(&has_begun));
    return latest_ ? absl::OkStatus() : status_;
  }

  std::shared_ptr<const Costmap> Latest() const override {
    const absl::MutexLock lock(&mutex_);
    return latest_;
  }

  void SetRegion(const Eigen::AlignedBox3d& region) override {
    const absl::MutexLock lock(&mutex_);
    *request_.mutable_region() = ToProto(region);
  }

  absl::Status status() const override {
    const absl::MutexLock lock(&mutex_);
    return status_;
  }

 private:
  void Run() {
    constexpr std::chrono::milliseconds kPause(100);
    while (true) {
      const absl::Status status = Call();
      {
        const absl::MutexLock lock(&mutex_);
        status_ = status;
        if (!absl::IsUnavailable(status) || !latest_ ||
            mutex_.AwaitWithTimeout(absl::Condition(&stopping_), absl::FromChrono(kPause)))
          return;
      }
      connection_.AwaitServer(kPause);
    }
  }

  v1::WatchCostmapRequest Request() const {
    const absl::MutexLock lock(&mutex_);
    return request_;
  }

  // Returns why the call has ended, which is never OK.
  absl::Status Call() {
    const auto context = std::make_shared<grpc::ClientContext>();
    RouteToMap(Request().map(), *context);
    {
      const absl::MutexLock lock(&mutex_);
      if (stopping_) return absl::CancelledError();
      context_ = context;
    }
    const auto stream = v1::MapService::NewStub(connection_.channel())->WatchCostmap(context.get());
    CostmapBlocks blocks;
    absl::Status status;
    for (v1::CostmapUpdate update;
         status.ok() && stream->Write(Request()) && stream->Read(&update);)
      status = Publish(blocks.Apply(update));
    if (!status.ok()) context->TryCancel();
    status.Update(FromGrpc(stream->Finish(), connection_));
    return status.ok() ? absl::InternalError("the server has ended the watch") : status;
  }

  absl::Status Publish(absl::StatusOr<Costmap> costmap) {
    RETURN_IF_ERROR(costmap.status());
    const auto latest = std::make_shared<const Costmap>(*std::move(costmap));
    mutex_.Lock();
    latest_ = latest;
    status_ = absl::OkStatus();
    mutex_.Unlock();
    if (on_update_) on_update_(latest);
    return absl::OkStatus();
  }

  const Connection connection_;
  const std::function<void(const std::shared_ptr<const Costmap>&)> on_update_;
  mutable absl::Mutex mutex_;
  v1::WatchCostmapRequest request_ ABSL_GUARDED_BY(mutex_);
  std::shared_ptr<grpc::ClientContext> context_ ABSL_GUARDED_BY(mutex_);
  std::shared_ptr<const Costmap> latest_ ABSL_GUARDED_BY(mutex_);
  absl::Status status_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<CostmapWatch>> CostmapWatch::Start(const Connection& connection,
                                                                  const std::string& map,
                                                                  CostmapOptions options) {
  auto watch = std::make_unique<GrpcCostmapWatch>(connection, map, std::move(options));
  RETURN_IF_ERROR(watch->AwaitFirst());
  return watch;
}

}  // namespace voxhub::client
