#include "server/rpc/robots/robot_service.h"

#include <grpcpp/alarm.h>

#include <algorithm>
#include <chrono>
#include <deque>
#include <optional>
#include <utility>

#include "absl/strings/escaping.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/status/printable.h"
#include "proto/steady_clock.h"
#include "server/rpc/messages/messages.h"
#include "server/rpc/messages/request_reader.h"
#include "server/rpc/reactors.h"
#include "server/rpc/robots/frame_queue.h"
#include "server/rpc/robots/load_shedder.h"
#include "server/rpc/robots/part_joiner.h"
#include "server/rpc/robots/robot_session.h"
#include "server/rpc/robots/stream_proxy.h"
#include "server/threads/catch_to_status.h"
#include "voxhub/v1/robot_service.grpc.pb.h"

namespace voxhub {
namespace {

constexpr size_t kMaxUnsentReplies = 64;
// How often a robot that sends nothing is told what has become durable.
constexpr std::chrono::milliseconds kAckInterval(100);
constexpr size_t kMaxDetails = 8;

v1::RobotReply HeldSince(absl::Time arrival, v1::RobotReply reply) {
  if (reply.has_pose() || reply.has_dropped())
    reply.set_held_ns(absl::ToInt64Nanoseconds(SteadyNow() - arrival));
  return reply;
}

// One robot's call. At most one read, one write and one job are under way; whenever one ends,
// Advance starts what can come next. If another server holds the map, a relay takes over.
class RobotStream final : public grpc::ServerBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer> {
 public:
  static RobotStream* Start(ServerContext& server, const grpc::CallbackServerContext& context) {
    const auto stream = std::make_shared<RobotStream>(server, context);
    const absl::MutexLock lock(&stream->mutex_);
    stream->self_ = stream;
    if (!stream->auth_.status().ok()) stream->Fail(stream->auth_.status());
    stream->Advance();
    return stream.get();
  }

  RobotStream(ServerContext& server, const grpc::CallbackServerContext& context)
      : server_(server),
        context_(context),
        auth_(Admit(server.authorizer, context, Authorizer::CallClass::kRobots)) {}

  void OnReadDone(bool ok) override {
    if (StreamProxy* proxy = ProxyIfAny()) return proxy->OnCallerRead(ok);
    v1::RobotMessage message;
    const absl::StatusOr<bool> is_whole = ok ? Parse(message) : false;
    incoming_.Clear();
    const absl::MutexLock lock(&mutex_);
    reading_ = false;
    input_ended_ = input_ended_ || !ok;
    if (!input_ended_ && !is_whole.ok()) Fail(is_whole.status());
    if (!input_ended_ && *is_whole) Accept(message);
    Advance();
  }

  void OnWriteDone(bool ok) override {
    if (StreamProxy* proxy = ProxyIfAny()) return proxy->OnCallerWritten(ok);
    const absl::MutexLock lock(&mutex_);
    writing_ = false;
    replies_.pop_front();
    if (!ok) {
      robot_gone_ = true;
      replies_.clear();
    }
    Advance();
  }

  void OnDone() override {
    std::shared_ptr<RobotStream> last;  // Outlives the lock.
    const absl::MutexLock lock(&mutex_);
    last = std::move(self_);
  }

 private:
  StreamProxy* ProxyIfAny() {
    const absl::MutexLock lock(&mutex_);
    return proxy_.get();
  }

  absl::StatusOr<bool> Parse(v1::RobotMessage& message) {
    RETURN_IF_ERROR(ReadRequest(incoming_, message));
    return parts_.Join(message);
  }

  void Accept(v1::RobotMessage& message) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    if (tap_) tap_->Add(message);
    if (message.has_open() == (session_ != nullptr)) {
      Fail(Invalid("a stream must start with `open`, and has it only once"));
    } else if (message.has_open()) {
      frames_ = FrameQueue(message.open().pacing() != v1::OpenStream::REPLAY);
      StartJob(server_.disk, [this, self = std::weak_ptr(self_), open = message.open()] {
        return Open(open, self);
      });
    } else if (message.has_samples()) {
      if (auto complaint = session_->samples().Add(message.samples())) {
        Reply(WarningReply(*std::move(complaint)));
      }
    } else if (message.has_frame()) {
      // A replay's frame must not see samples that only chance brings in before its turn.
      frames_.Push({std::move(*message.mutable_frame()),
                    frames_.live() ? UINT64_MAX : session_->samples().count(), SteadyNow()});
      ReportSkipped();
    } else if (message.has_detail()) {
      // The keyframe keeps the images that it has, if the server has no time for better ones.
      if (details_.size() < kMaxDetails) details_.push_back(std::move(*message.mutable_detail()));
    } else {
      Reply(WarningReply("a message of a kind that this server does not know was ignored"));
    }
  }

  void ReportSkipped() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    for (const auto& [number, arrival] : frames_.TakeSkipped()) {
      session_->series().Count(Metrics::Result::kSkipped);
      Reply(
          HeldSince(arrival, DroppedReply(number, v1::DroppedFrame::SKIPPED,
                                          "the server is behind, and newer frames were waiting")));
    }
  }

  void Advance() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    if (finished_ || proxy_) return;
    if (!working_ && frames_.size() > 0 && (replies_.size() < kMaxUnsentReplies || !outcome_.ok()))
      StartJob(
          server_.frames, [this] { return MapNextFrame(); }, share_);
    if (!working_ && !details_.empty())
      StartJob(
          server_.frames, [this] { return AddNextDetail(); }, share_);
    if (session_) session_->series().SetWaiting(frames_.size());
    const bool drained = input_ended_ && frames_.size() == 0;
    if (!working_ && drained && session_ && !std::exchange(closed_, true)) {
      StartJob(server_.disk, [this, failed = !outcome_.ok()] {
        session_->local_slam().Close(failed || context_.IsCancelled());
        return absl::OkStatus();
      });
    }
    if (!working_ && closed_ && !std::exchange(stored_, true)) {
      StartJob(server_.disk, [this] { return Store(); });
    }
    if (drained && !working_) {
      session_handle_.reset();
      Acknowledge();
    }
    const bool opening = working_ && !session_;
    const bool has_room = replies_.size() < kMaxUnsentReplies && frames_.HasRoom();
    if (!reading_ && !input_ended_ && !opening && has_room) {
      reading_ = true;
      StartRead(&incoming_);
    }
    if (!writing_ && !replies_.empty()) {
      writing_ = true;
      if (session_) acked_frame_ = session_->local_slam().DurableFrame();
      replies_.front().set_durable_frame(acked_frame_);
      const grpc::Slice bytes(replies_.front().SerializeAsString());
      outgoing_ = grpc::ByteBuffer(&bytes, 1);
      StartWrite(&outgoing_);
    }
    if (!drained && acked_frame_ < stored_frame_ && !std::exchange(ack_is_due_, true)) {
      ack_alarm_.emplace().Set(std::chrono::system_clock::now() + kAckInterval,
                               [self = std::weak_ptr(self_)](bool /*fired*/) {
                                 if (const auto stream = self.lock()) stream->OnAckDue();
                               });
    }
    if (drained && !working_ && !writing_) {
      finished_ = true;
      auth_ = {};  // The robot may call again at once.
      if (server_.log && session_)
        server_.log(label_ +
                    (outcome_.ok() ? "leaves" : absl::StrCat("is ended: ", outcome_.message())));
      Finish(ToGrpc(outcome_));
    }
  }

  void OnAckDue() {
    const absl::MutexLock lock(&mutex_);
    ack_is_due_ = false;
    if (finished_) return;
    if (const absl::Status status = session_->local_slam().StoreStatus(); !status.ok())
      Fail(status);
    Acknowledge();
    Advance();
  }

  // Any reply tells what is durable, so this adds one only if there is none.
  void Acknowledge() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    if (session_ && replies_.empty() && session_->local_slam().DurableFrame() > acked_frame_)
      Reply({});
  }

  // The frames that are waiting are still mapped.
  void Evict(const absl::Status& status) {
    const absl::MutexLock lock(&mutex_);
    if (!closed_) outcome_.Update(status);
    input_ended_ = true;
    Advance();
  }

  void StartJob(ThreadPool& pool, std::function<absl::Status()> job,
                std::shared_ptr<ThreadPool::FairShare> share = nullptr)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    working_ = true;
    const auto run = std::make_shared<std::function<void()>>([self = self_, job = std::move(job)] {
      const absl::Status status = CatchToStatus(job);
      const absl::MutexLock lock(&self->mutex_);
      self->working_ = false;
      if (!status.ok()) self->Fail(status);
      self->Advance();
    });
    // A job that waited for the back end in the pool would hold up other robots. The back end's
    // thread must keep no hold on the stream: as the last to let go, it would have to stop itself.
    const auto post = [&pool, run, share = std::move(share)] {
      pool.Post(std::exchange(*run, nullptr), share);
    };
    session_ ? session_->local_slam().WhenReady(post) : post();
  }

  absl::Status Open(const v1::OpenStream& open, const std::weak_ptr<RobotStream>& self) {
    const ThreadPool::Blocking blocking;  // It waits for the map's store and back end.
    const auto evict = [self](const absl::Status& status) {
      if (const auto stream = self.lock()) stream->Evict(status);
    };
    RETURN_IF_ERROR(auth_.Check(
        open.localize() && !open.update() ? Permission::kRead : Permission::kWrite, open.map()));
    ASSIGN_OR_RETURN(
        SessionRegistry::SessionHandle registration,
        server_.sessions.Join(open.map(), open.localize() ? "" : open.stream_id(), evict));
    absl::StatusOr<std::unique_ptr<RobotSession>> session = RobotSession::Open(server_, open);
    std::optional<ForwardTarget> target = server_.peers.ForwardTo(session.status(), context_);
    std::unique_ptr<StreamTap> tap =
        session.ok() && server_.make_tap ? server_.make_tap(open) : nullptr;
    const absl::MutexLock lock(&mutex_);
    tap_ = std::move(tap);
    label_ = absl::StrCat("robot '", absl::Utf8SafeCHexEscape(open.robot()), "' (", auth_.Who(),
                          ") of map '", open.map(), "' ");
    if (target) {
      if (server_.log) server_.log(absl::StrCat(label_, "is sent on to ", target->address));
      v1::RobotMessage first;
      *first.mutable_open() = open;
      proxy_ = std::make_unique<StreamProxy>(*this, context_, *std::move(target),
                                             "/voxhub.v1.RobotService/Stream",
                                             first.SerializeAsString());
      return absl::OkStatus();
    }
    ASSIGN_OR_RETURN(session_, std::move(session));
    session_handle_ = std::move(registration);
    Reply(session_->Opened());
    if (server_.log)
      server_.log(label_ + (open.update()     ? "updates the map"
                            : open.localize() ? "localizes"
                            : open.resume()   ? "resumes"
                                              : "starts"));
    return absl::OkStatus();
  }

  // The frame is chosen only now, since newer ones may have come while the job waited.
  absl::Status MapNextFrame() {
    FrameQueue::Entry next;
    bool degraded = false;
    {
      const absl::MutexLock lock(&mutex_);
      if (frames_.size() == 0) return absl::OkStatus();  // The stream has failed.
      next = frames_.Pop(SteadyNow());
      degraded = frames_.live() && load_shedder_.IsDue(next.arrival, SteadyNow());
      ReportSkipped();
      Advance();
    }
    server_.metrics.Observe(Metrics::Stage::kQueue, SteadyNow() - next.arrival);
    return session_->Answer(next.frame, next.sample_count, degraded, [&](v1::RobotReply reply) {
      const absl::MutexLock lock(&mutex_);
      if (session_->stores_frames() && reply.has_pose())
        stored_frame_ = reply.pose().frame_number();
      Reply(HeldSince(next.arrival, std::move(reply)));
      Advance();
    });
  }

  absl::Status AddNextDetail() {
    v1::Frame detail;
    {
      const absl::MutexLock lock(&mutex_);
      detail = std::move(details_.front());
      details_.pop_front();
    }
    return session_->AddDetail(detail, [this](v1::RobotReply reply) {
      const absl::MutexLock lock(&mutex_);
      Reply(std::move(reply));
    });
  }

  absl::Status Store() {
    const ThreadPool::Blocking blocking;
    RETURN_IF_ERROR(session_->local_slam().Finish());
    std::optional<v1::RobotReply> last =
        context_.IsCancelled() ? std::nullopt : session_->Conclude();
    const absl::MutexLock lock(&mutex_);
    if (last) Reply(*std::move(last));
    return absl::OkStatus();
  }

  void Reply(v1::RobotReply reply) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    if (reply.has_warning()) LogWarning(reply.warning());
    if (reply.dropped().cause() == v1::DroppedFrame::REFUSED)
      LogWarning(absl::StrCat("frame ", reply.dropped().frame_number(),
                              " is refused: ", reply.dropped().reason()));
    for (const std::string& warning : reply.opened().warnings()) LogWarning(warning);
    if (!robot_gone_) replies_.push_back(std::move(reply));
  }

  // One fault often hits every frame, so after a burst of warnings only a few are logged.
  void LogWarning(const std::string& warning) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    session_->KeepWarning(warning);
    constexpr absl::Duration kInterval = absl::Seconds(10);
    constexpr int kBurst = 20;
    const absl::Time now = SteadyNow();
    if (!server_.log || next_warning_ > now) return;
    next_warning_ = std::max(next_warning_, now - kBurst * kInterval) + kInterval;
    server_.log(absl::StrCat("warning: ", label_, "is told: ", Printable(warning)));
  }

  void Fail(const absl::Status& status) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    outcome_.Update(status);
    input_ended_ = true;
    frames_.Clear();
  }

  ServerContext& server_;
  const grpc::CallbackServerContext& context_;
  AuthContext auth_;           // Given up when no job can come.
  grpc::ByteBuffer incoming_;  // The read's.
  PartJoiner parts_;           // The read's.
  grpc::ByteBuffer outgoing_;  // The write's.
  const std::shared_ptr<ThreadPool::FairShare> share_ = std::make_shared<ThreadPool::FairShare>();
  std::unique_ptr<RobotSession> session_;  // Set once, under the mutex.

  absl::Mutex mutex_;
  std::shared_ptr<RobotStream> self_ ABSL_GUARDED_BY(mutex_);
  std::unique_ptr<StreamProxy> proxy_ ABSL_GUARDED_BY(mutex_);  // In place of a session.
  std::unique_ptr<StreamTap> tap_ ABSL_GUARDED_BY(mutex_);
  FrameQueue frames_ ABSL_GUARDED_BY(mutex_);
  std::deque<v1::Frame> details_ ABSL_GUARDED_BY(mutex_);
  LoadShedder load_shedder_ ABSL_GUARDED_BY(mutex_){server_.options.service};
  std::deque<v1::RobotReply> replies_ ABSL_GUARDED_BY(mutex_);
  std::string label_ ABSL_GUARDED_BY(mutex_);
  absl::Time next_warning_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
  absl::Status outcome_ ABSL_GUARDED_BY(mutex_);
  SessionRegistry::SessionHandle session_handle_ ABSL_GUARDED_BY(mutex_);
  std::optional<grpc::Alarm> ack_alarm_ ABSL_GUARDED_BY(mutex_);
  // The last frame that went to the writer, and the last that the robot was told is on disk.
  uint64_t stored_frame_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t acked_frame_ ABSL_GUARDED_BY(mutex_) = 0;
  bool ack_is_due_ ABSL_GUARDED_BY(mutex_) = false;
  bool reading_ ABSL_GUARDED_BY(mutex_) = false;
  bool writing_ ABSL_GUARDED_BY(mutex_) = false;
  bool working_ ABSL_GUARDED_BY(mutex_) = false;
  bool input_ended_ ABSL_GUARDED_BY(mutex_) = false;
  bool robot_gone_ ABSL_GUARDED_BY(mutex_) = false;
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
  bool stored_ ABSL_GUARDED_BY(mutex_) = false;
  bool finished_ ABSL_GUARDED_BY(mutex_) = false;
};

class RobotService final
    : public v1::RobotService::WithRawCallbackMethod_Stream<v1::RobotService::Service> {
 public:
  explicit RobotService(ServerContext& server) : server_(server) {}

  grpc::ServerBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer>* Stream(
      grpc::CallbackServerContext* context) override {
    return RobotStream::Start(server_, *context);
  }

 private:
  ServerContext& server_;
};

}  // namespace

std::unique_ptr<grpc::Service> MakeRobotService(ServerContext& server) {
  return std::make_unique<RobotService>(server);
}

}  // namespace voxhub
