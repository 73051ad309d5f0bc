#include "server/rpc/site/anchor_stream.h"

#include <grpcpp/alarm.h>

#include <algorithm>
#include <optional>

#include "proto/steady_clock.h"
#include "server/rpc/reactors.h"
#include "server/rpc/site/site_answers.h"

namespace voxhub {
namespace {

bool IsSameAnchor(v1::Anchor a, v1::Anchor b) {
  constexpr double kNegligibleM = 1e-3;
  const auto take_pose = [](v1::Anchor& anchor) {
    const absl::StatusOr<Eigen::Isometry3d> pose = FromProto(anchor.map_t_anchor());
    anchor.clear_map_t_anchor();
    return pose.value_or(Eigen::Isometry3d::Identity());
  };
  return PoseDistanceM(take_pose(a), take_pose(b)) < kNegligibleM &&
         a.SerializeAsString() == b.SerializeAsString();
}

class AnchorStream final : public grpc::ServerWriteReactor<v1::AnchorList> {
 public:
  AnchorStream(ServerContext& server, const grpc::CallbackServerContext& context, std::string name)
      : server_(server),
        context_(context),
        name_(std::move(name)),
        auth_(Admit(server.authorizer, context, Permission::kRead, name_)),
        queue_(server.readers, name_) {
    auth_.ok() ? queue_.Post([this] { Poll(); }) : Finish(ToGrpc(auth_.status()));
  }

  void OnWriteDone(bool ok) override { ok ? PollLater() : Finish(grpc::Status::CANCELLED); }
  void OnDone() override { delete this; }

 private:
  absl::StatusOr<v1::AnchorList> Read() {
    if (!map_) {
      ASSIGN_OR_RETURN(map_, server_.maps->Find(name_));
    }
    RETURN_IF_ERROR(map_->CheckExists());
    return ListAnchors(*map_);
  }

  void Poll() {
    // Reading takes no more than one part in so many of the store's time.
    constexpr int kRestFactor = 20;
    if (context_.IsCancelled()) return Finish(grpc::Status::CANCELLED);
    const absl::Time start = SteadyNow();
    absl::StatusOr<v1::AnchorList> now = CatchToStatus([this] { return Read(); });
    if (!now.ok()) return Finish(ToGrpc(now.status()));
    rest_ =
        std::clamp(kRestFactor * (SteadyNow() - start), absl::Milliseconds(200), absl::Seconds(2));
    if (sent_ && std::ranges::equal(sent_->anchors(), now->anchors(), IsSameAnchor))
      return PollLater();
    StartWrite(&sent_.emplace(*std::move(now)));
  }

  void PollLater() {
    alarm_.emplace().Set(absl::ToChronoTime(absl::Now() + rest_),
                         [this](bool /*fired*/) { queue_.Post([this] { Poll(); }); });
  }

  ServerContext& server_;
  const grpc::CallbackServerContext& context_;
  const std::string name_;
  const absl::StatusOr<AuthContext> auth_;
  const MapQueue queue_;
  std::shared_ptr<Map> map_;
  std::optional<v1::AnchorList> sent_;
  absl::Duration rest_;
  std::optional<grpc::Alarm> alarm_;
};

}  // namespace

grpc::ServerWriteReactor<v1::AnchorList>* StartAnchorStream(
    ServerContext& server, const grpc::CallbackServerContext& context, const std::string& map) {
  return new AnchorStream(server, context, map);
}

}  // namespace voxhub
