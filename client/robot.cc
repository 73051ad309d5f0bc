#include "voxhub/robot.h"

#include <atomic>
#include <random>
#include <thread>
#include <utility>
#include "absl/strings/str_cat.h"
#include "absl/synchronization/notification.h"
#include "client/answerer.h"
#include "client/messages.h"
#include "client/outbox.h"
#include "client/uplink.h"
#include "proto/status/macros.h"

namespace voxhub::client {
namespace {

// A server that has said nothing for so long after a frame counts as away, though the link may yet
// hold.
constexpr int64_t kMaxSilenceNs = 1'000'000'000;
constexpr int64_t kNever = INT64_MAX;

std::string NewStreamId() {
  std::random_device random;
  std::string id;
  for (int i = 0; i < 4; ++i) absl::StrAppend(&id, absl::Hex(random(), absl::kZeroPad8));
  return id;
}

int64_t NowNs() {
  return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
}

// One thread reads the replies, and opens the next call when one breaks. During each call another
// writes the outbox to it.
class GrpcRobot final : public Robot {
 public:
  GrpcRobot(const Connection& connection, RobotOptions options)
      : options_(std::move(options)),
        open_(ToProto(options_)),
        uplink_(connection, options_.patience),
        outbox_(options_.pacing, options_.buffer_bytes),
        answerer_(options_) {}

  ~GrpcRobot() override {
    uplink_.Cancel();
    if (reader_.joinable()) reader_.join();
  }

  absl::Status Open() {
    open_.set_stream_id(NewStreamId());
    ASSIGN_OR_RETURN(const v1::StreamOpened opened, uplink_.Open(open_));
    trajectory_id_ = opened.trajectory_id();
    if (!options_.options.empty() && !opened.knows_options())
      answerer_.Warn("the server is too old to take a robot's options, and ignores them");
    for (const std::string& warning : opened.warnings()) answerer_.Warn(warning);
    reader_ = std::thread([this] { Run(); });
    return absl::OkStatus();
  }

  absl::StatusOr<uint64_t> SendFrame(const Frame& frame) override {
    ASSIGN_OR_RETURN(v1::Frame message, ToProto(frame, options_));
    int64_t since_ns = kNever;
    unheard_since_ns_.compare_exchange_strong(since_ns, NowNs());
    const bool stalled = away_ || NowNs() - kMaxSilenceNs > since_ns;
    const std::optional<Outbox::Pushed> pushed =
        outbox_.Push(std::move(message), stalled,
                     [&](uint64_t number) { answerer_.Expect(number, frame.stamp_ns); });
    if (!pushed) return WhyClosed();
    if (options_.pacing == Pacing::kLive && (stalled || outbox_.HasBacklog())) answerer_.Reckon();
    for (const uint64_t number : pushed->skipped)
      answerer_.Drop({number, DroppedFrame::Cause::kSkipped,
                      "the link is behind, and newer frames were waiting"});
    return pushed->number;
  }

  absl::Status SendOdometry(const OdometrySample& sample) override {
    if (options_.pacing == Pacing::kLive) answerer_.AddOdometry(sample);
    return outbox_.Push(ToProto(sample)) ? absl::OkStatus() : WhyClosed();
  }

  absl::Status SendImu(const ImuSample& sample) override {
    return outbox_.Push(ToProto(sample)) ? absl::OkStatus() : WhyClosed();
  }

  absl::Status SendJoints(const JointSample& sample) override {
    return outbox_.Push(ToProto(sample)) ? absl::OkStatus() : WhyClosed();
  }

  absl::Status Finish() override {
    outbox_.Close();
    ended_.WaitForNotification();
    return status_;
  }

  uint32_t trajectory_id() const override { return trajectory_id_; }
  uint64_t durable_frame() const override { return durable_frame_; }

 private:
  void Run() {
    absl::Status status = Converse();
    while (uplink_.IsWorthRetrying(status) && options_.patience.count() > 0) {
      away_ = true;
      answerer_.Warn(absl::StrCat(status.message(), "; trying to resume"));
      status = Resume();
      if (!status.ok()) break;
      status = Converse();
    }
    if (status.ok()) answerer_.DropRest();
    // That code is kept for a single bad frame.
    status_ = absl::IsInvalidArgument(status) ? absl::AbortedError(status.message()) : status;
    ended_.Notify();
    outbox_.Close();
  }

  absl::Status Resume() {
    open_.set_resume(true);
    open_.set_answered_frame(answerer_.last_posed());
    ASSIGN_OR_RETURN(const v1::StreamOpened opened, uplink_.Open(open_));
    if (opened.last_frame() < durable_frame_) {
      answerer_.Warn(absl::StrCat("the map lacks frames ", opened.last_frame() + 1, " to ",
                                  durable_frame_.load(),
                                  ", which were on disk; was it replaced by an older copy?"));
    }
    for (const v1::FramePose& pose : opened.missed_poses()) RETURN_IF_ERROR(Deliver(pose));
    durable_frame_ = opened.last_frame();
    outbox_.Rewind(opened.last_frame());
    unheard_since_ns_ = kNever;
    away_ = false;
    answerer_.Warn(absl::StrCat(
        "resumed", options_.localize ? "" : absl::StrCat(" after frame ", opened.last_frame())));
    return absl::OkStatus();
  }

  // Until the call ends.
  absl::Status Converse() {
    std::thread writer([this] {
      for (auto messages = outbox_.Pop(); !messages.empty(); messages = outbox_.Pop()) {
        for (const v1::RobotMessage& message : messages) {
          if (!uplink_.stream().Write(message)) return;
        }
      }
      uplink_.stream().WritesDone();
    });
    absl::Status status;
    for (v1::RobotReply reply; status.ok() && uplink_.stream().Read(&reply);)
      status = Deliver(reply);
    if (!status.ok()) uplink_.Cancel();
    outbox_.Interrupt();
    writer.join();
    status.Update(uplink_.Finish());
    return status;
  }

  absl::Status Deliver(const v1::RobotReply& reply) {
    unheard_since_ns_ = kNever;
    durable_frame_ = reply.durable_frame();
    outbox_.Acknowledge(reply.durable_frame());
    if (reply.has_pose()) return Deliver(reply.pose());
    if (reply.has_dropped()) {
      const v1::DroppedFrame& dropped = reply.dropped();
      outbox_.Discard(dropped.frame_number());
      answerer_.Drop({dropped.frame_number(), static_cast<DroppedFrame::Cause>(dropped.cause()),
                      dropped.reason()});
    } else if (reply.has_warning()) {
      answerer_.Warn(reply.warning());
    } else if (reply.has_calibration()) {
      ASSIGN_OR_RETURN(const Calibration calibration, FromProto(reply.calibration()));
      answerer_.Calibrate(calibration);
    }
    return absl::OkStatus();
  }

  absl::Status Deliver(const v1::FramePose& message) {
    ASSIGN_OR_RETURN(FramePose pose, FromProto(message));
    outbox_.Answer(pose.frame_number);
    // Nothing of such a robot is stored. Its last frame is kept, to join the smooth poses of two
    // calls.
    if (options_.localize) outbox_.Acknowledge(pose.frame_number - 1);
    answerer_.Pose(std::move(pose));
    return absl::OkStatus();
  }

  absl::Status WhyClosed() {
    if (ended_.HasBeenNotified()) RETURN_IF_ERROR(status_);
    return absl::FailedPreconditionError("the stream is finished");
  }

  const RobotOptions options_;
  v1::OpenStream open_;
  Uplink uplink_;
  Outbox outbox_;
  Answerer answerer_;
  uint32_t trajectory_id_ = 0;
  std::atomic<uint64_t> durable_frame_ = 0;
  std::atomic<bool> away_ = false;
  // When the first frame since the last reply was sent.
  std::atomic<int64_t> unheard_since_ns_ = kNever;
  absl::Status status_;  // Set before `ended_`.
  absl::Notification ended_;
  std::thread reader_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Robot>> Robot::Start(const Connection& connection,
                                                    RobotOptions options) {
  auto robot = std::make_unique<GrpcRobot>(connection, std::move(options));
  RETURN_IF_ERROR(robot->Open());
  return robot;
}

}  // namespace voxhub::client
