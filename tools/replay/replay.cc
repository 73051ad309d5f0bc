#include "tools/replay/replay.h"

#include <algorithm>
#include <thread>
#include <utility>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/recording/nearest.h"
#include "tools/replay/loaded_frame.h"
#include "voxhub/robot.h"

namespace voxhub {
namespace {

void NotePosture(int64_t stamp_ns, const client::Posture& posture, ReplayResult& result) {
  const auto add = [&](JointTable& table, double client::Posture::Joint::*number) {
    table.names.clear();
    table.rows.push_back({stamp_ns});
    for (const client::Posture::Joint& joint : posture.joints) {
      table.names.push_back(joint.name);
      table.rows.back().positions.push_back(joint.*number);
    }
  };
  add(result.joints, &client::Posture::Joint::position);
  add(result.joint_sigmas, &client::Posture::Joint::sigma);
  result.posture = posture;
}

}  // namespace

absl::StatusOr<ReplayResult> Replay(const client::Connection& connection,
                                    const Recording& recording, const ReplayOptions& options,
                                    std::promise<void> started) {
  constexpr size_t kMaxWarnings = 100;
  ReplayResult result;
  absl::Mutex mutex;
  const Warn warn = [&](const std::string& warning) {
    options.warn(warning);
    const absl::MutexLock lock(&mutex);
    if (result.warnings.size() < kMaxWarnings) result.warnings.push_back(warning);
  };
  // By frame number less one. Sized beforehand, since the replies come on another thread.
  std::vector<const RecordedFrame*> sent(recording.frames.size());
  client::RobotOptions robot_options{
      .map = options.map,
      .name = recording.name,
      .sensors = recording.sensors,
      .pacing = options.live ? client::Pacing::kLive : client::Pacing::kReplay,
      .voxel_size_m = options.voxel_size_m,
      .assumptions = options.assumptions,
      .localize = options.localize,
      .calibrate = options.calibrate,
      .patience = options.patience,
      .on_warning = warn,
      .options = options.options,
      .lossless = options.lossless,
      .initial_pose = options.initial_pose,
      .update = options.update};
  using Clock = std::chrono::steady_clock;
  using Seconds = std::chrono::duration<double>;
  std::vector<Clock::time_point> due(sent.size());
  robot_options.on_pose = [&](const client::FramePose& pose) {
    if (pose.posture) NotePosture(recording.FileStamp(pose.stamp_ns), *pose.posture, result);
    if (options.live && !pose.offline)
      result.latencies_s.push_back(Seconds(Clock::now() - due.at(pose.frame_number - 1)).count());
    result.live.push_back({pose.stamp_ns, pose.map_T_camera});
    result.smooth.push_back({pose.stamp_ns, pose.smooth_T_camera});
    if (std::exchange(result.component, pose.component) != pose.component)
      result.first_in_component = result.live.size() - 1;
    result.gyroscope_bias = pose.gyroscope_bias;
    result.odometry_clock_offset = pose.odometry_clock_offset;
    result.accelerometer_bias = pose.accelerometer_bias;
    result.imu_clock_offset = pose.imu_clock_offset;
    if (pose.state == client::TrackingState::kOdometryOnly) ++result.odometry_only_frames;
    if (pose.state == client::TrackingState::kLost) ++result.lost_frames;
    result.reports.push_back(FrameReport::Of(pose));
    result.reports.back().stamp_ns = recording.FileStamp(pose.stamp_ns);
    result.mapping_time += pose.mapping_time;
  };
  robot_options.on_calibration = [&result](const client::Calibration& calibration) {
    result.calibration = calibration;
  };
  robot_options.on_dropped = [&](const client::DroppedFrame& frame) {
    if (options.live && frame.cause == client::DroppedFrame::Cause::kSkipped) return;
    warn(absl::StrCat(sent.at(frame.frame_number - 1)->depth.label, ": ", frame.reason,
                      "; the frame is skipped"));
  };
  ASSIGN_OR_RETURN(const auto robot,
                   client::Robot::Start(options.link.value_or(connection), robot_options));
  started.set_value();

  size_t frames_sent = 0;
  size_t odometry_sent = 0;
  size_t imu_sent = 0;
  size_t joints_sent = 0;
  for (const RecordedFrame& frame : recording.frames) {
    if (!options.on_frame()) break;
    ++result.skipped_frames;  // Until its pose has come.
    const int64_t stamp_ns = frame.depth.stamp_ns;
    const auto map_T_camera = options.map_T_camera
                                  ? options.map_T_camera->At(recording.FileStamp(stamp_ns))
                                  : std::nullopt;
    absl::StatusOr<LoadedFrame> loaded =
        options.map_T_camera && !map_T_camera
            ? Invalid(frame.depth.label, ": --poses has no pose at that time")
            : LoadedFrame::Of(recording, frame, warn);
    if (loaded.ok() && options.live) {
      if (const absl::Status status = loaded->Decode(recording.sensors); !status.ok())
        loaded = Within(frame.depth.label, status);
    }
    if (!loaded.ok()) {
      warn(absl::StrCat(loaded.status().message(), "; the frame is skipped"));
      continue;
    }
    if (options.live) {
      // A camera that was off for long is not waited for.
      constexpr int64_t kMaxGapNs = 5'000'000'000;
      due[frames_sent] =
          frames_sent == 0
              ? Clock::now()
              : due[frames_sent - 1] +
                    std::chrono::nanoseconds(std::clamp<int64_t>(
                        stamp_ns - sent[frames_sent - 1]->depth.stamp_ns, 0, kMaxGapNs));
      std::this_thread::sleep_until(due[frames_sent]);
    }
    for (const StampedPose& sample : SamplesUntil(recording.odom_T_base, stamp_ns, odometry_sent)) {
      RETURN_IF_ERROR(robot->SendOdometry({sample.stamp_ns, sample.pose}));
    }
    for (const client::ImuSample& sample : SamplesUntil(recording.imu, stamp_ns, imu_sent)) {
      RETURN_IF_ERROR(robot->SendImu(sample));
    }
    for (const JointTable::Row& row : SamplesUntil(recording.joints.rows, stamp_ns, joints_sent)) {
      RETURN_IF_ERROR(robot->SendJoints(recording.joints.SampleOf(row)));
    }
    sent[frames_sent++] = &frame;
    client::Frame message = loaded->ToSend();
    message.map_T_camera = map_T_camera;
    message.fix = recording.FixOf(frame);
    RETURN_IF_ERROR(robot->SendFrame(message).status());
  }
  if (options.live && frames_sent > 0) {
    result.sent_bits_per_s = 8 * static_cast<double>(robot->link_status().sent_bytes) /
                             Seconds(Clock::now() - due.front()).count();
  }
  RETURN_IF_ERROR(robot->Finish());
  result.skipped_frames -= result.live.size();

  result.trajectory_id = robot->trajectory_id();
  return result;
}

absl::StatusOr<Trajectory> FinalTrajectory(const client::Connection& connection,
                                           const std::string& map, const ReplayResult& result) {
  if (result.trajectory_id != 0) {
    ASSIGN_OR_RETURN(const auto poses, connection.ReadTrajectory(map, result.trajectory_id));
    Trajectory trajectory;
    for (const auto& pose : poses) trajectory.push_back({pose.stamp_ns, pose.map_T_camera});
    return trajectory;
  }
  if (result.component == 0) {
    const auto is_ambiguous = [](const FrameReport& report) {
      return report.reason == client::TrackingReason::kAmbiguous;
    };
    return absl::NotFoundError(
        std::ranges::any_of(result.reports, is_ambiguous)
            ? "the place stayed ambiguous; move on to where it differs, or give --initial-pose"
            : "no frame shows a place that the map knows");
  }
  const size_t first = result.first_in_component;
  const Eigen::Isometry3d map_T_smooth =
      result.live[first].pose * result.smooth[first].pose.inverse();
  Trajectory trajectory = result.live;
  for (size_t i = 0; i < first; ++i) trajectory[i].pose = map_T_smooth * result.smooth[i].pose;
  return trajectory;
}

}  // namespace voxhub
