#include <sys/resource.h>
#include <numeric>

#include <chrono>
#include <filesystem>
#include <functional>
#include <future>

#include "absl/strings/str_format.h"
#include "proto/codecs/png.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "storage/map_file.h"
#include "tools/cli/commands.h"
#include "tools/cli/estimated_camera.h"
#include "tools/cli/json.h"
#include "tools/cli/source.h"
#include "tools/cli/stop_signal.h"
#include "tools/cli/streaming.h"
#include "tools/recording/files.h"
#include "tools/replay/preview.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;
using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

// Moves an existing map aside, where it stays until the new one is whole.
absl::Status SetAside(const fs::path& map_file, const fs::path& aside, bool overwrite) {
  std::error_code error;
  if (!fs::exists(map_file, error)) return absl::OkStatus();
  if (!overwrite) {
    return absl::AlreadyExistsError(absl::StrCat(
        map_file.string(), " already exists; choose another --out, or give --overwrite"));
  }
  RETURN_IF_ERROR(Within(map_file.string(), CheckNotInUse(map_file)));
  // One that is there already is the last whole map, left by a run that was killed.
  fs::exists(aside, error) ? void(fs::remove(map_file, error)) : fs::rename(map_file, aside, error);
  fs::remove(map_file.string() + "-journal", error);
  if (fs::exists(map_file, error)) return Invalid("cannot replace ", map_file.string());
  return absl::OkStatus();
}

absl::Status WritePreview(const Source& source, uint32_t component, const StreamPlan& plan,
                          const std::vector<RobotOutcome>& outcomes) {
  const Eigen::Isometry3d base_T_optical(Eigen::Quaterniond(0.5, -0.5, 0.5, -0.5));
  std::vector<Trajectory> paths;
  bool has_surface = false;
  for (size_t i = 0; i < outcomes.size(); ++i) {
    if (outcomes[i].component != component) continue;
    const client::Sensors& sensors = plan.recordings[i].sensors;
    has_surface |=
        sensors.has_camera() || sensors.scanners.front().kind == client::Scanner::Kind::kLidar;
    for (StampedPose& each : paths.emplace_back(outcomes[i].final)) {
      if (!sensors.has_camera())
        each.pose =
            each.pose *
            Eigen::Isometry3d(sensors.scanners.front().base_T_scanner.linear().transpose()) *
            base_T_optical;
    }
  }
  if (paths.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Image<Rgb> preview, (has_surface ? RenderPreview : RenderPlan)(
                                                 source.connection, source.map, paths));
  return WriteFile(plan.out / "preview.png", EncodePng(preview));
}

// Components have frames of their own, and so a mesh each.
absl::Status WriteMeshes(const Source& source, const client::MapDescription& map,
                         const fs::path& folder) {
  for (const client::TrajectoryDescription& t : map.trajectories) {
    const bool first = t.id == FirstComponent(map);
    if (!first && (t.component != t.id || t.keyframe_count == 0)) continue;
    const std::string name = first ? "mesh.ply" : absl::StrCat("mesh_component_", t.id, ".ply");
    RETURN_IF_ERROR(source.Export(folder / name, {.component = t.id}));
  }
  return absl::OkStatus();
}

double PeakMemoryMb() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return static_cast<double>(usage.ru_maxrss) / 1024;
}

Json Summarize(const client::MapDescription& map, const std::vector<RobotOutcome>& outcomes,
               Seconds elapsed) {
  size_t frames = 0;
  size_t keyframes = 0;
  Seconds mapping_time{};
  Json robots = Json::array();
  for (const auto& [name, result, final, component, final_error, live_error] : outcomes) {
    frames += result.live.size();
    mapping_time += result.mapping_time;
    Json& robot = robots.emplace_back(Json{{"name", name},
                                           {"component", component},
                                           {"frames", result.live.size()},
                                           {"odometry_only_frames", result.odometry_only_frames},
                                           {"lost_frames", result.lost_frames},
                                           {"skipped_frames", result.skipped_frames},
                                           {"warnings", result.warnings}});
    double sum = 0;
    double most = 0;
    for (const FrameReport& report : result.reports) {
      sum += report.moving_share;
      most = std::max(most, report.moving_share);
    }
    robot["moving_share"] = {{"mean", sum / static_cast<double>(result.reports.size())},
                             {"max", most}};
    for (const client::TrajectoryDescription& trajectory : map.trajectories) {
      if (trajectory.id != result.trajectory_id) continue;
      if (trajectory.sensors.has_camera())
        robot["estimated_camera"] = EstimatedCameraToJson(trajectory.sensors);
      for (const client::Scanner& scanner : trajectory.sensors.scanners)
        robot["base_T_scanners"].push_back(ToJson(scanner.base_T_scanner));
    }
    robot["gyroscope_bias"] =
        std::vector(result.gyroscope_bias.begin(), result.gyroscope_bias.end());
    robot["odometry_clock_offset_s"] = Seconds(result.odometry_clock_offset).count();
    robot["accelerometer_bias"] =
        std::vector(result.accelerometer_bias.begin(), result.accelerometer_bias.end());
    robot["imu_clock_offset_s"] = Seconds(result.imu_clock_offset).count();
    if (const std::optional<client::Posture>& posture = result.posture) {
      robot["posture"] = {{"map_T_base", ToJson(posture->map_T_base)},
                          {"link_T_camera", ToJson(posture->link_T_camera)},
                          {"elastic_ratios", posture->elastic_ratios},
                          {"clock_offset_s", Seconds(posture->clock_offset).count()}};
    }
    if (final_error) robot["error"] = ToJson(*final_error);
    if (live_error) robot["live_error"] = ToJson(*live_error);
  }
  for (const auto& trajectory : map.trajectories) keyframes += trajectory.keyframe_count;
  return {{"voxel_size_m", map.voxel_size_m},
          {"frames", frames},
          {"keyframes", keyframes},
          {"submaps", map.submap_count},
          {"loops", map.loop_count},
          {"seconds", elapsed.count()},
          {"frames_per_second", static_cast<double>(frames) / elapsed.count()},
          {"track_and_fuse_ms", 1000 * mapping_time.count() / static_cast<double>(frames)},
          {"peak_memory_mb", PeakMemoryMb()},
          {"robots", robots}};
}

// `on_whole` is called when all is written.
absl::Status MapAndReport(const StreamPlan& plan, const MapArguments& arguments, Console& console,
                          Clock::time_point start, const std::function<void()>& on_whole) {
  CatchStopSignals();  // Whoever reads the address of the page may send one at once.
  EngineArguments engine = arguments.engine;
  engine.options_file = arguments.stream.options_file;
  ASSIGN_OR_RETURN(ServerOptions options, OptionsFor(engine));
  options.data_folder = plan.out;
  options.warn = console.warn();
  ASSIGN_OR_RETURN(const Source source,
                   plan.options.localize
                       ? Source::OfFile(plan.out / "map.voxhub", engine, plan.options.update)
                       : Source::InProcess(options));
  absl::PrintF("Using %s\n", source.own_server->device());
  ASSIGN_OR_RETURN(
      const std::unique_ptr<Viewer> viewer,
      arguments.view ? source.Show(arguments.page, arguments.insecure) : std::unique_ptr<Viewer>());
  ASSIGN_OR_RETURN(const auto outcomes, StreamAll(source.connection, source.map, plan, console));

  ASSIGN_OR_RETURN(const client::MapDescription map, source.connection.DescribeMap(source.map));
  const bool changes_map = !plan.options.localize || plan.options.update;
  if (changes_map) {
    console.StartProgress("Writing the mesh and the preview");
    auto meshes =
        std::async(std::launch::async, [&] { return WriteMeshes(source, map, plan.out); });
    RETURN_IF_ERROR(WritePreview(source, FirstComponent(map), plan, outcomes));
    RETURN_IF_ERROR(meshes.get());
  }
  if (map.bounds.isEmpty()) console.warn()("the map is empty: no frame had depth within 10 m");
  Json summary = Summarize(map, outcomes, Clock::now() - start);
  summary["warnings"] = console.Warnings();
  summary["device"] = source.own_server->device();
  RETURN_IF_ERROR(WriteFile(plan.out / "summary.json", ToText(summary)));
  console.EndProgress();

  for (const RobotOutcome& outcome : outcomes) PrintOutcome(outcome);
  const auto figure = [&summary](const char* key) { return summary[key].get<double>(); };
  absl::PrintF("%.1f s, %.0f frames a second, %.0f MB; submaps: %d, keyframes: %.0f, loops: %d\n",
               figure("seconds"), figure("frames_per_second"), figure("peak_memory_mb"),
               map.submap_count, figure("keyframes"), map.loop_count);
  absl::PrintF(
      "%s in %s\n",
      !changes_map ? "The trajectory is" : "The map, its mesh, a preview and the trajectory are",
      plan.out.string());
  on_whole();
  if (viewer && !StopRequested()) {
    absl::PrintF("The map is still shown at %s; press Ctrl-C to end\n", viewer->url());
    AwaitStop();
  }
  return absl::OkStatus();
}

// Whether a run that failed left anything in its map.
bool HoldsFrames(const fs::path& map_file) {
  std::error_code error;
  if (!fs::exists(map_file, error)) return false;
  const absl::StatusOr<Source> source = Source::OfFile(map_file, {});
  if (!source.ok()) return true;
  const auto map = source->connection.DescribeMap(source->map);
  return !map.ok() || map->submap_count > 0;
}

}  // namespace

absl::Status RunMap(const MapArguments& arguments) {
  const Clock::time_point start = Clock::now();
  Console console;
  ASSIGN_OR_RETURN(const StreamPlan plan, StreamPlan::Make(arguments.stream, console));
  const fs::path map_file = plan.out / "map.voxhub";
  const fs::path aside = plan.out / "map.voxhub.previous";
  if (!plan.options.localize) RETURN_IF_ERROR(SetAside(map_file, aside, arguments.overwrite));

  std::error_code ignored;
  absl::Status outcome;
  const absl::Status status = MapAndReport(plan, arguments, console, start, [&] {
    if (arguments.overwrite) fs::remove(aside, ignored);
    outcome = UnlessStopped();
  });
  if (status.ok()) return outcome;
  if (!plan.options.localize && !HoldsFrames(map_file)) {
    fs::remove(map_file, ignored);
    fs::rename(aside, map_file, ignored);
  }
  return status;
}

}  // namespace voxhub
