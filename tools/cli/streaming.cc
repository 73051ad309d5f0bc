#include "tools/cli/streaming.h"

#include <algorithm>
#include <future>
#include <map>
#include <utility>

#include "absl/strings/str_format.h"
#include "absl/time/clock.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/status/printable.h"
#include "proto/steady_clock.h"
#include "tools/cli/regions.h"
#include "tools/cli/stop_signal.h"
#include "tools/evaluation/pose_check.h"
#include "tools/recording/files.h"
#include "tools/recording/find_sensors.h"
#include "tools/recording/options_file.h"
#include "tools/recording/poses_source.h"
#include "voxhub/site.h"

namespace voxhub {
namespace {

// Ground truth is read here, when the mapping is over, and nowhere else.
void Evaluate(const Recording& recording, RobotOutcome& outcome, const Warn& warn) {
  const std::optional<std::filesystem::path> source = FindGroundTruth(recording.folder);
  if (!source) return;
  const absl::Status status = [&] {
    ASSIGN_OR_RETURN(const Trajectory truth, ReadPoses(*source, warn, &recording));
    ASSIGN_OR_RETURN(const auto final, AlignTrajectories(outcome.final, truth));
    outcome.final_error = MeasureError(final);
    const Trajectory& all = outcome.result.live;
    const auto first = static_cast<ptrdiff_t>(outcome.result.first_in_component);
    if (const auto live = AlignTrajectories({all.begin() + first, all.end()}, truth); live.ok())
      outcome.live_error = MeasureError(*live);
    return absl::OkStatus();
  }();
  if (!status.ok()) warn(absl::StrCat("the trajectory error is unknown: ", status.message()));
}

// Makes a call again while the server is lost, for as long as a robot would wait.
template <typename Call>
auto Patiently(const ReplayOptions& options, const Call& call) {
  // A call that ran for longer than an attempt to connect takes had found the server.
  constexpr absl::Duration kMaxAttempt = absl::Seconds(6);
  absl::Time deadline = absl::InfiniteFuture();
  while (true) {
    const absl::Time start = SteadyNow();
    auto result = call();
    if (deadline == absl::InfiniteFuture() || SteadyNow() - start > kMaxAttempt)
      deadline = SteadyNow() + absl::FromChrono(options.patience);
    if (!absl::IsUnavailable(result.status()) || SteadyNow() >= deadline || StopRequested())
      return result;
    absl::SleepFor(absl::Milliseconds(100));
  }
}

bool IsQuarantined(const client::Connection& connection, const std::string& map,
                   uint32_t trajectory_id) {
  const absl::StatusOr<client::SiteDescription> site = client::Site(connection, map).Describe();
  return site.ok() && std::ranges::any_of(site->streams, [&](const client::StreamReport& stream) {
           return stream.trajectory_id == trajectory_id &&
                  stream.standing == client::Standing::kQuarantined;
         });
}

absl::Status WriteTrajectories(const RobotOutcome& outcome, const StreamPlan& plan) {
  const std::string tag = plan.recordings.size() == 1 ? "" : "_" + outcome.name;
  const std::string ending = tag + ".txt";
  RETURN_IF_ERROR(WriteTrajectory(plan.out / ("trajectory" + ending), outcome.final));
  RETURN_IF_ERROR(WriteTrajectory(plan.out / ("trajectory_live" + ending), outcome.result.live));
  RETURN_IF_ERROR(
      WriteFrames(plan.out / ("frames" + tag + ".csv"), outcome.final, outcome.result.reports));
  if (outcome.result.posture) {
    RETURN_IF_ERROR(
        WriteJoints(plan.out / ("joints_corrected" + tag + ".csv"), outcome.result.joints));
    RETURN_IF_ERROR(
        WriteJoints(plan.out / ("joints_sigma" + tag + ".csv"), outcome.result.joint_sigmas));
  }
  return WriteTrajectory(plan.out / ("trajectory_smooth" + ending), outcome.result.smooth);
}

absl::StatusOr<Recording> OpenRecording(const std::string& path, const StreamArguments& arguments,
                                        StreamPlan& plan, Console& console) {
  if (!IsBag(path))
    return Recording::Open(path, arguments.intrinsics, console.warn(),
                           StampUnitNamed(arguments.stamp_unit));
  std::vector<std::string> flags;
  for (const std::string& topic : arguments.topics) flags.insert(flags.end(), {"--topic", topic});
  std::optional<CameraFile> given;
  if (!arguments.intrinsics.empty()) {
    ASSIGN_OR_RETURN(given, ParseIntrinsics(arguments.intrinsics));
    const client::Camera& c = given->camera;
    flags.push_back(
        absl::StrFormat("--intrinsics=%.17g %.17g %.17g %.17g", c.fx, c.fy, c.cx, c.cy));
    if (given->depth_units_per_m)
      absl::StrAppendFormat(&flags.back(), " %.17g", *given->depth_units_per_m);
  }
  if (!arguments.base_frame.empty()) flags.push_back("--base-frame=" + arguments.base_frame);
  CatchStopSignals();  // Or the folder would stay behind.
  console.StartProgress("Reading the bag");
  ASSIGN_OR_RETURN(plan.bags.emplace_back(), UnpackedBag::Of(path, flags, console.warn()));
  console.EndProgress();
  ASSIGN_OR_RETURN(Recording recording,
                   Recording::Open(plan.bags.back()->folder(), "", console.warn(), kNsPerS));
  if (!given) return recording;
  const client::Camera& found = recording.sensors.camera;
  if (given->camera.width != 0 &&
      (given->camera.width != found.width || given->camera.height != found.height)) {
    return Invalid(arguments.intrinsics, " has the intrinsics of ", given->camera.width, "x",
                   given->camera.height, ", but the bag's depth is ", found.width, "x",
                   found.height);
  }
  recording.sensors.lens = given->lens;
  return recording;
}

}  // namespace

absl::StatusOr<StreamPlan> StreamPlan::Make(const StreamArguments& arguments, Console& console) {
  StreamPlan plan{
      .options = {.voxel_size_m = arguments.voxel_size_m,
                  .assumptions = {arguments.wheeled, arguments.manhattan, arguments.static_scene},
                  .localize = arguments.localize || arguments.update,
                  .update = arguments.update,
                  .warn = console.warn()},
      .out = arguments.out,
      .refine = !arguments.no_refine && !arguments.localize && !arguments.update};
  ASSIGN_OR_RETURN(plan.options.options, ReadOptions(arguments.options_file));
  if (!arguments.initial_pose.empty()) {
    if (arguments.recordings.size() > 1) return Invalid("--initial-pose is for one recording");
    ASSIGN_OR_RETURN(plan.options.initial_pose,
                     Within("--initial-pose", ParsePose(arguments.initial_pose)));
  }
  std::map<std::string, int> uses;
  for (const std::string& folder : arguments.recordings) {
    ASSIGN_OR_RETURN(Recording recording, OpenRecording(folder, arguments, plan, console));
    if (arguments.wheeled && !recording.sensors.base_T_camera && !recording.sensors.articulation) {
      return Invalid("--wheeled needs base_T_camera in the sensors.yaml of ", folder);
    }
    while (const int earlier = uses[recording.name]++) {
      absl::StrAppend(&recording.name, "_", earlier + 1);
    }
    plan.recordings.push_back(std::move(recording));
  }
  if (arguments.poses.empty()) return plan;

  ASSIGN_OR_RETURN(const Trajectory poses,
                   ReadPoses(arguments.poses, console.warn(), &plan.recordings.front()));
  PoseHistory& history = plan.options.map_T_camera.emplace();
  ASSIGN_OR_RETURN(const PoseConvention convention,
                   PoseConvention::Parse(arguments.pose_convention));
  const std::optional<Eigen::Isometry3d>& base_T_camera =
      plan.recordings.front().sensors.base_T_camera;
  for (const Recording& recording : plan.recordings) {
    if (convention.is_of_base && !recording.sensors.base_T_camera)
      return Invalid("poses of the base need base_T_camera in the sensors.yaml of ",
                     recording.name);
  }
  for (const auto& [stamp_ns, pose] : poses)
    history.Add(stamp_ns, convention.Apply(pose, base_T_camera));
  for (const Recording& recording : plan.recordings) {
    if (const std::optional<std::string> misfit = CheckPoses(recording, poses, convention))
      console.warn()(absl::StrCat(arguments.poses, ": ", *misfit));
    const auto has_pose = [&](const RecordedFrame& f) {
      return history.At(recording.FileStamp(f.depth.stamp_ns)).has_value();
    };
    if (std::ranges::any_of(recording.frames, has_pose)) continue;
    return Invalid(arguments.poses, " has no pose at the time of any frame of ", recording.name,
                   "; they must share a clock");
  }
  return plan;
}

absl::StatusOr<std::vector<RobotOutcome>> StreamAll(const client::Connection& connection,
                                                    const std::string& map, const StreamPlan& plan,
                                                    Console& console) {
  RETURN_IF_ERROR(MakeFolder(plan.out));
  CatchStopSignals();
  ReplayOptions options = plan.options;
  options.map = map;
  options.on_frame = [&console] {
    console.Step();
    return !StopRequested();
  };
  size_t frame_count = 0;
  for (const Recording& recording : plan.recordings) frame_count += recording.frames.size();
  console.StartProgress(options.localize ? "Localizing" : "Mapping", frame_count);
  std::vector<std::future<absl::StatusOr<ReplayResult>>> robots;
  robots.reserve(plan.recordings.size());
  for (const Recording& recording : plan.recordings) {
    // One after the other, so that the map is in the frame of the first.
    std::promise<void> started;
    const std::future<void> has_started = started.get_future();
    robots.push_back(std::async(std::launch::async, [&, started = std::move(started)]() mutable {
      return Replay(connection, recording, options, std::move(started));
    }));
    has_started.wait();
  }

  std::vector<RobotOutcome> outcomes;
  for (size_t i = 0; i < robots.size(); ++i) {
    RobotOutcome& outcome = outcomes.emplace_back(RobotOutcome{.name = plan.recordings[i].name});
    ASSIGN_OR_RETURN(outcome.result, robots[i].get());
    if (outcome.result.live.empty()) return Invalid("no frame of ", outcome.name, " was mapped");
  }
  if (plan.refine && !StopRequested()) {
    console.StartProgress("Refining");
    const auto refined = Patiently(
        options, [&] { return connection.RefineMap(map, options.options, StopRequested); });
    if (!StopRequested()) RETURN_IF_ERROR(refined.status());
  }
  ASSIGN_OR_RETURN(const client::MapDescription description,
                   Patiently(options, [&] { return connection.DescribeMap(map); }));
  for (size_t i = 0; i < outcomes.size(); ++i) {
    RobotOutcome& outcome = outcomes[i];
    ASSIGN_OR_RETURN(outcome.final, Within(outcome.name, Patiently(options, [&] {
                                             return FinalTrajectory(connection, map,
                                                                    outcome.result);
                                           })));
    outcome.component = outcome.result.component;
    for (const client::TrajectoryDescription& trajectory : description.trajectories) {
      if (trajectory.id == outcome.result.trajectory_id) outcome.component = trajectory.component;
    }
    if (outcome.component != FirstComponent(description)) {
      options.warn(absl::StrCat(outcome.name,
                                IsQuarantined(connection, map, outcome.result.trajectory_id)
                                    ? " contradicts the map, and is quarantined"
                                    : " saw no place that the map's first robot saw",
                                "; its poses are in the frame of component ", outcome.component));
    }
    for (Trajectory* poses : {&outcome.final, &outcome.result.live, &outcome.result.smooth}) {
      for (StampedPose& pose : *poses) pose.stamp_ns = plan.recordings[i].FileStamp(pose.stamp_ns);
    }
    RETURN_IF_ERROR(WriteTrajectories(outcome, plan));
    Evaluate(plan.recordings[i], outcome, options.warn);
  }
  console.EndProgress();
  return outcomes;
}

uint32_t FirstComponent(const client::MapDescription& map) {
  const auto holds = [](const client::TrajectoryDescription& t) { return t.keyframe_count > 0; };
  const auto first = std::ranges::find_if(map.trajectories, holds);
  return first == map.trajectories.end() ? 1 : first->component;
}

void PrintOutcome(const RobotOutcome& outcome) {
  const ReplayResult& r = outcome.result;
  absl::PrintF("%s: %d frames tracked, %d by odometry only, %d lost, %d skipped\n",
               Printable(outcome.name), r.live.size() - r.odometry_only_frames - r.lost_frames,
               r.odometry_only_frames, r.lost_frames, r.skipped_frames);
  if (std::vector<double> latencies_s = r.latencies_s; !latencies_s.empty()) {
    std::ranges::sort(latencies_s);
    absl::PrintF("  latency: median %.1f ms, p99 %.1f ms; %.2f Mbit/s sent\n",
                 1000 * latencies_s[latencies_s.size() / 2],
                 1000 * latencies_s[latencies_s.size() * 99 / 100], 1e-6 * r.sent_bits_per_s);
  }
  if (outcome.final_error && outcome.live_error) {
    absl::PrintF("  trajectory error (ATE RMSE): %.2f cm, live %.2f cm, over %.1f m\n",
                 100 * outcome.final_error->ate_rmse_m, 100 * outcome.live_error->ate_rmse_m,
                 outcome.final_error->path_length_m);
  }
}

absl::Status UnlessStopped() {
  if (!StopRequested()) return absl::OkStatus();
  return absl::CancelledError("interrupted; what was mapped until then is saved");
}

}  // namespace voxhub
