#include "voxhub/robot.h"

#include <grpcpp/channel.h>

#include <atomic>
#include <cstdio>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/synchronization/mutex.h"
#include "absl/synchronization/notification.h"
#include "client/messages.h"
#include "client/outbox.h"
#include "proto/status/macros.h"
#include "voxhub/v1/robot_service.grpc.pb.h"

namespace voxhub::client {
namespace {

// One thread writes the outbox to the stream, and another reads the replies.
class GrpcRobot final : public Robot {
 public:
  GrpcRobot(const Connection& connection, RobotOptions options)
      : connection_(connection),
        options_(std::move(options)),
        stream_(v1::RobotService::NewStub(connection.channel())->Stream(&context_)),
        outbox_(options_.pacing) {}

  ~GrpcRobot() override {
    context_.TryCancel();
    if (reader_.joinable()) reader_.join();
  }

  absl::Status Open() {
    v1::RobotMessage message;
    *message.mutable_open() = ToProto(options_);
    v1::RobotReply reply;
    if (!stream_->Write(message) || !stream_->Read(&reply)) {
      RETURN_IF_ERROR(FromGrpc(stream_->Finish(), connection_));
    }
    if (!reply.has_opened()) return absl::InternalError("the server did not open the stream");
    trajectory_id_ = reply.opened().trajectory_id();
    reader_ = std::thread([this] { RunStream(); });
    return absl::OkStatus();
  }

  absl::StatusOr<uint64_t> SendFrame(const Frame& frame) override {
    ASSIGN_OR_RETURN(v1::Frame message, ToProto(frame, options_.sensors.camera));
    const std::optional<Outbox::Pushed> pushed = outbox_.Push(std::move(message));
    if (!pushed) return WhyClosed();
    if (pushed->skipped) {
      const absl::MutexLock lock(&callback_mutex_);
      Drop({*pushed->skipped, DroppedFrame::Cause::kSkipped,
            "the link is behind, and newer frames were waiting"});
    }
    return pushed->number;
  }

  absl::Status SendOdometry(const OdometrySample& sample) override {
    return outbox_.Push(ToProto(sample)) ? absl::OkStatus() : WhyClosed();
  }

  absl::Status SendImu(const ImuSample& sample) override {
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
  void RunStream() {
    std::thread writer([this] {
      while (const std::optional<v1::RobotMessage> message = outbox_.Pop()) {
        if (!stream_->Write(*message)) return;
      }
      stream_->WritesDone();
    });
    absl::Status status;
    for (v1::RobotReply reply; status.ok() && stream_->Read(&reply);) status = Deliver(reply);
    if (!status.ok()) context_.TryCancel();
    broken_ = true;
    outbox_.Close();
    writer.join();
    status.Update(FromGrpc(stream_->Finish(), connection_));
    if (status.ok()) durable_frame_ = last_posed_frame_;
    // That code is kept for a single bad frame.
    status_ = absl::IsInvalidArgument(status) ? absl::AbortedError(status.message()) : status;
    ended_.Notify();
  }

  absl::Status Deliver(const v1::RobotReply& reply) {
    durable_frame_ = reply.durable_frame();
    const absl::MutexLock lock(&callback_mutex_);
    if (reply.has_pose()) {
      ASSIGN_OR_RETURN(const FramePose pose, FromProto(reply.pose()));
      last_posed_frame_ = pose.frame_number;
      if (options_.on_pose) options_.on_pose(pose);
    } else if (reply.has_dropped()) {
      const v1::FrameDropped& dropped = reply.dropped();
      Drop({dropped.number(), static_cast<DroppedFrame::Cause>(dropped.cause()), dropped.reason()});
    } else if (reply.has_warning()) {
      Warn(reply.warning());
    }
    return absl::OkStatus();
  }

  void Drop(const DroppedFrame& frame) const {
    if (options_.on_dropped) return options_.on_dropped(frame);
    Warn(absl::StrCat("frame ", frame.frame_number, " was dropped: ", frame.reason));
  }

  void Warn(const std::string& warning) const {
    if (options_.on_warning) return options_.on_warning(warning);
    std::fprintf(stderr, "voxhub: %s\n", warning.c_str());
  }

  absl::Status WhyClosed() {
    if (broken_) RETURN_IF_ERROR(Finish());
    return absl::FailedPreconditionError("the stream is finished");
  }

  const Connection connection_;
  const RobotOptions options_;
  grpc::ClientContext context_;
  const std::unique_ptr<grpc::ClientReaderWriter<v1::RobotMessage, v1::RobotReply>> stream_;
  Outbox outbox_;
  absl::Mutex callback_mutex_;
  uint32_t trajectory_id_ = 0;
  uint64_t last_posed_frame_ = 0;
  std::atomic<uint64_t> durable_frame_ = 0;
  std::atomic<bool> broken_ = false;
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
