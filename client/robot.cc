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
#include "client/pending_hint.h"
#include "client/quality_ladder.h"
#include "client/recent_frames.h"
#include "client/spooler.h"
#include "client/uplink.h"
#include "proto/status/errors.h"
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

std::optional<double> HeldS(const v1::RobotReply& reply) {
  if (!reply.has_held_ns()) return std::nullopt;
  return 1e-9 * static_cast<double>(reply.held_ns());
}

// One thread reads the replies, and opens the next call when one breaks. During each call another
// writes the outbox to it.
class GrpcRobot final : public Robot {
 public:
  GrpcRobot(const Connection& connection, RobotOptions options, v1::OpenStream open,
            std::unique_ptr<Spool> spool)
      : options_(std::move(options)),
        open_(std::move(open)),
        uplink_(connection, options_.patience),
        outbox_(options_.pacing, options_.buffer_bytes,
                spool ? spool->restored().max_frame_number() : 0),
        answerer_(options_),
        ladder_(options_.sensors) {
    if (spool)
      spooler_.emplace(connection, std::move(spool), !options_.localize, outbox_, answerer_);
  }

  ~GrpcRobot() override {
    uplink_.Cancel();
    if (reader_.joinable()) reader_.join();
  }

  absl::Status Start(const Connection& connection) {
    constexpr std::chrono::milliseconds kOfflineAfter(200);
    if (options_.initial_pose)
      RETURN_IF_ERROR(Within("initial_pose", SendPoseHint(*options_.initial_pose, 0)));
    const bool may_start_offline = is_live() && !connection.waits_for_server();
    open_.set_answered_frame(INT64_MAX);
    absl::StatusOr<v1::StreamOpened> opened =
        absl::UnavailableError(absl::StrCat("cannot reach a server at ", connection.address()));
    if (!may_start_offline) {
      opened = uplink_.Open(open_);
    } else if (connection.AwaitServer(kOfflineAfter)) {
      opened = uplink_.TryOpen(open_);
    }
    if (!opened.ok() && !(may_start_offline && uplink_.IsWorthRetrying(opened.status())))
      return opened.status();
    opened.ok() ? Begin(*opened) : outbox_.Interrupt();
    if (is_live() && options_.patience == RobotOptions().patience)
      uplink_.SetPatience(kEndlessPatience);
    reader_ = std::thread([this, status = opened.status()] { Run(status); });
    return absl::OkStatus();
  }

  absl::StatusOr<uint64_t> SendFrame(const Frame& frame) override {
    ASSIGN_OR_RETURN(v1::Frame message, Encode(frame));
    if (!has_sent_frame_.exchange(true)) HintAtRestoredFix(message);
    const bool has_hint = hint_.AttachTo(message);
    int64_t since_ns = kNever;
    unheard_since_ns_.compare_exchange_strong(since_ns, NowNs());
    const bool stalled = away_ || NowNs() - kMaxSilenceNs > since_ns;
    if (stalled || options_.localize) message.clear_has_detail();
    const bool has_detail = message.has_detail();
    const std::optional<Outbox::Pushed> pushed =
        outbox_.Push(std::move(message), stalled, [&](uint64_t number) {
          answerer_.Expect(number, frame.stamp_ns);
          if (has_hint) hint_.NoteSent(number);
          if (has_detail) recent_.Keep(number, frame);
        });
    if (!pushed) return WhyClosed();
    if (is_live() && (stalled || outbox_.HasBacklog())) answerer_.Reckon();
    Skip(pushed->skipped, "the link is behind, and newer frames were waiting");
    if (spooler_) {
      Skip(spooler_->OnFrame(pushed->number, frame.stamp_ns, stalled),
           "the server is away, and the spool keeps some frames for it");
    }
    return pushed->number;
  }

  absl::Status SendOdometry(const OdometrySample& sample) override {
    if (is_live()) answerer_.reckoner().Add(sample);
    return outbox_.Push(ToProto(sample)) ? absl::OkStatus() : WhyClosed();
  }

  absl::Status SendImu(const ImuSample& sample) override {
    return outbox_.Push(ToProto(sample)) ? absl::OkStatus() : WhyClosed();
  }

  absl::Status SendJoints(const JointSample& sample) override {
    return outbox_.Push(ToProto(sample)) ? absl::OkStatus() : WhyClosed();
  }

  absl::Status SendPoseHint(const Eigen::Isometry3d& map_T_camera, uint32_t component) override {
    v1::PoseHint hint;
    *hint.mutable_map_t_camera() = ToProto(map_T_camera);
    hint.set_component(component);
    RETURN_IF_ERROR(FromProto(hint.map_t_camera()).status());
    hint_.Set(std::move(hint));
    return absl::OkStatus();
  }

  absl::Status Finish() override {
    uplink_.SetPatience(options_.patience);
    outbox_.Close();
    ended_.WaitForNotification();
    RETURN_IF_ERROR(status_);
    return spooler_ ? spooler_->Finish(options_.patience) : absl::OkStatus();
  }

  uint32_t trajectory_id() const override { return trajectory_id_; }
  uint64_t durable_frame() const override { return durable_frame_; }

  std::optional<Eigen::Isometry3d> map_T_odom() const override {
    const std::optional<OdometryFix> fix = answerer_.reckoner().Fix();
    return fix ? std::optional(fix->map_T_odom) : std::nullopt;
  }

  LinkStatus link_status() const override {
    LinkStatus status = outbox_.status();
    status.connected = !away_ && !ended_.HasBeenNotified();
    status.spool_bytes = spooler_ ? spooler_->bytes() : 0;
    return status;
  }

 private:
  bool is_live() const { return options_.pacing == Pacing::kLive; }

  absl::StatusOr<v1::Frame> Encode(const Frame& frame) {
    if (!is_live()) return EncodeFrame(frame, options_.sensors);
    const double budget_bytes = outbox_.BudgetOfNextFrame();
    // A calibration needs all pixels of its tags.
    return options_.lossless || options_.calibrate ? EncodeFrame(frame, options_.sensors)
                                                   : ladder_.Encode(frame, budget_bytes);
  }

  // A robot may have been moved while it was off, so where it was is only a hint.
  void HintAtRestoredFix(v1::Frame& first) {
    const std::optional<OdometryFix> fix = answerer_.reckoner().Fix();
    if (!options_.localize || !fix || !options_.sensors.base_T_camera || hint_.AttachTo(first))
      return;
    SendPoseHint(fix->map_T_odom * fix->odom_T_base * *options_.sensors.base_T_camera,
                 fix->component)
        .IgnoreError();
  }

  void PutLastFix() {
    open_.clear_last_fix();
    const std::optional<FramePose> pose = answerer_.LastPlaced();
    if (!options_.localize || !pose) return;
    v1::LastFix& fix = *open_.mutable_last_fix();
    fix.set_component(pose->component);
    *fix.mutable_map_t_camera() = ToProto(pose->map_T_camera);
    if (pose->map_T_odom) *fix.mutable_map_t_odom() = ToProto(*pose->map_T_odom);
  }

  void Skip(const std::vector<uint64_t>& numbers, const char* reason) {
    for (const uint64_t number : numbers)
      answerer_.Drop({number, DroppedFrame::Cause::kSkipped, reason});
  }

  // `status` is that of the first call's opening.
  void Run(absl::Status status) {
    if (status.ok()) status = Converse();
    while (uplink_.IsWorthRetrying(status) && options_.patience.count() > 0) {
      away_ = true;
      answerer_.Warn(absl::StrCat(status.message(),
                                  open_.resume() ? "; trying to resume" : "; starting without it"));
      status = Reopen();
      if (!status.ok()) break;
      status = Converse();
    }
    if (status.ok()) answerer_.DropRest();
    // That code is kept for a single bad frame.
    status_ = absl::IsInvalidArgument(status) ? absl::AbortedError(status.message()) : status;
    ended_.Notify();
    outbox_.Close();
  }

  // This is for the first call that opens.
  void Begin(const v1::StreamOpened& opened) {
    trajectory_id_ = opened.trajectory_id();
    if (!options_.options.empty() && !opened.knows_options())
      answerer_.Warn("the server is too old to take a robot's options, and ignores them");
    if (options_.initial_pose && !opened.knows_options())
      answerer_.Warn("the server is too old to take an initial pose, and ignores it");
    if (!options_.sensors.scanners.empty() && !opened.takes_scans())
      answerer_.Warn("the server is too old to take scans, and ignores them");
    if (options_.update && !opened.updates())
      answerer_.Warn("the server is too old to update a map, so the robot only localizes");
    for (const std::string& warning : opened.warnings()) answerer_.Warn(warning);
    open_.set_resume(true);
    StartCall(opened);
  }

  void StartCall(const v1::StreamOpened& opened) {
    ladder_.SetServer(opened);
    durable_frame_ = opened.last_frame();
    outbox_.Rewind(opened.last_frame());
    unheard_since_ns_ = kNever;
    away_ = false;
    if (spooler_) spooler_->OnServerHeard();
  }

  absl::Status Reopen() {
    if (open_.resume()) open_.set_answered_frame(answerer_.last_posed());
    PutLastFix();
    ASSIGN_OR_RETURN(const v1::StreamOpened opened, uplink_.Open(open_));
    if (!open_.resume()) {
      Begin(opened);
      answerer_.Warn("reached the server");
      return absl::OkStatus();
    }
    if (opened.last_frame() < durable_frame_) {
      answerer_.Warn(absl::StrCat("the map lacks frames ", opened.last_frame() + 1, " to ",
                                  durable_frame_.load(),
                                  ", which were on disk; was it replaced by an older copy?"));
    }
    for (const v1::FramePose& pose : opened.missed_poses()) RETURN_IF_ERROR(Deliver(pose, 0));
    StartCall(opened);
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
    if (spooler_) spooler_->OnServerHeard();
    if (reply.has_pose()) return Deliver(reply.pose(), HeldS(reply).value_or(0));
    if (reply.has_dropped()) {
      const v1::DroppedFrame& dropped = reply.dropped();
      outbox_.Discard(dropped.frame_number(), HeldS(reply));
      answerer_.Drop({dropped.frame_number(), static_cast<DroppedFrame::Cause>(dropped.cause()),
                      dropped.reason()});
    } else if (reply.has_warning()) {
      answerer_.Warn(reply.warning());
    } else if (reply.has_calibration()) {
      ASSIGN_OR_RETURN(const Calibration calibration, FromProto(reply.calibration()));
      answerer_.Calibrate(calibration);
    } else if (reply.has_wants_detail() && outbox_.HasRoomForDetail()) {
      if (const auto detail = recent_.TakeDetail(reply.wants_detail(), options_.sensors))
        outbox_.PushDetail(*detail);
    }
    return absl::OkStatus();
  }

  absl::Status Deliver(const v1::FramePose& message, double held_s) {
    ASSIGN_OR_RETURN(FramePose pose, FromProto(message));
    outbox_.Answer(pose.frame_number, held_s);
    recent_.ForgetBefore(pose.frame_number);
    hint_.NotePosed(pose.frame_number);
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
  QualityLadder ladder_;
  RecentFrames recent_;
  PendingHint hint_;
  std::atomic<bool> has_sent_frame_ = false;
  std::optional<Spooler> spooler_;
  std::atomic<uint32_t> trajectory_id_ = 0;
  std::atomic<uint64_t> durable_frame_ = 0;
  std::atomic<bool> away_ = true;
  // When the first frame since the last reply was sent.
  std::atomic<int64_t> unheard_since_ns_ = kNever;
  absl::Status status_;  // Set before `ended_`.
  absl::Notification ended_;
  std::thread reader_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Robot>> Robot::Start(const Connection& connection,
                                                    RobotOptions options) {
  options.localize |= options.update;
  if (Sensors& sensors = options.sensors; !sensors.has_camera())
    sensors.base_T_camera = sensors.scanners.front().base_T_scanner;
  v1::OpenStream open = ToProto(options);
  open.set_stream_id(NewStreamId());
  std::unique_ptr<Spool> spool;
  if (!options.spool_folder.empty()) {
    if (options.pacing != Pacing::kLive) return Invalid("only a live robot has a spool folder");
    ASSIGN_OR_RETURN(spool, Spool::Open(options.spool_folder, options.spool_bytes, open));
  }
  auto robot = std::make_unique<GrpcRobot>(connection, std::move(options), std::move(open),
                                           std::move(spool));
  RETURN_IF_ERROR(robot->Start(connection));
  return robot;
}

}  // namespace voxhub::client
