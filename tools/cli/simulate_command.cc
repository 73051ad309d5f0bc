#include <filesystem>
#include <utility>

#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/cli/console.h"
#include "tools/recording/files.h"
#include "tools/recording/poses_source.h"
#include "tools/simulator/motion_sensors.h"
#include "tools/simulator/overlay.h"
#include "tools/simulator/scanners.h"
#include "tools/simulator/simulation.h"

namespace voxhub {
namespace {

absl::Status Overlay(const sim::Scenario& scenario, const SimulateArguments& arguments) {
  Console console;
  ASSIGN_OR_RETURN(const Recording recording, Recording::Open(arguments.over, "", console.warn()));
  const std::optional<std::filesystem::path> source = FindGroundTruth(recording.folder);
  if (!source) return Invalid(arguments.over, " has no ground truth, by which to place the movers");
  ASSIGN_OR_RETURN(const Trajectory truth, ReadPoses(*source, console.warn()));
  console.StartProgress("Drawing", recording.frames.size());
  RETURN_IF_ERROR(sim::WriteOverlaid(recording, truth, scenario, arguments.out,
                                     [&console] { console.Step(); }));
  console.EndProgress();
  absl::PrintF("Wrote %d frames of %s, with the movers of '%s', to %s\n", recording.frames.size(),
               recording.name, arguments.scene, arguments.out);
  return absl::OkStatus();
}

absl::StatusOr<sim::Scenario> ScenarioOf(const SimulateArguments& arguments) {
  sim::ArmOptions options{.seed = arguments.seed};
  if (arguments.encoder_error_deg)
    options.most_error_rad = *arguments.encoder_error_deg * M_PI / 180;
  if (!arguments.urdf.empty()) {
    Console console;
    ASSIGN_OR_RETURN(sim::Arm arm, sim::Arm::Load(arguments.urdf, arguments.link, console.warn()));
    options.arm = std::make_shared<const sim::Arm>(std::move(arm));
  }
  return sim::MakeScenario(arguments.scene, options, arguments.day);
}

// Writes the scans, and adds their scanners to the footage. The first may take its camera's place.
absl::Status AddScanners(const sim::Scenario& scenario, const SimulateArguments& arguments,
                         sim::Footage& footage) {
  using sim::SimulatedScanner;
  const auto count =
      static_cast<int>(footage.frame_count / arguments.rate_hz * SimulatedScanner::kRateHz);
  std::vector<std::string> names = arguments.scanners;
  std::ranges::stable_sort(names, {}, [](const std::string& name) { return name == "laser"; });
  RETURN_IF_ERROR(MakeFolder(arguments.out));
  for (size_t i = 0; i < names.size(); ++i) {
    const SimulatedScanner scanner(names[i], scenario, arguments.seed + i);
    if (i == 0 && arguments.no_camera) {
      footage = {.odometry = std::move(footage.odometry)};
      for (int scan = 0; scan < count; ++scan) {
        const double time_s = SimulatedScanner::TimeOf(scan);
        footage.truth.push_back({sim::StampOf(time_s), scanner.WorldFromScanner(time_s)});
      }
    }
    footage.sensors.scanners.push_back(scanner.scanner());
    RETURN_IF_ERROR(scanner.Write(count, arguments.out,
                                  ListOfScanner(KeyOfScanner(footage.sensors.scanners, i))));
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status RunSimulate(const SimulateArguments& arguments) {
  ASSIGN_OR_RETURN(sim::Scenario scenario, ScenarioOf(arguments));
  const std::filesystem::path folder = arguments.out;
  if (std::error_code ignored; std::filesystem::exists(folder / "depth.txt", ignored) ||
                               Exists(folder / "laser.txt") || Exists(folder / "scans.txt")) {
    return absl::AlreadyExistsError(arguments.out + " holds a recording; choose another --out");
  }
  if (!arguments.over.empty()) return Overlay(scenario, arguments);
  if (arguments.no_camera && (arguments.scanners.empty() || arguments.side_camera))
    return Invalid("--no-camera needs a --scanner, and no --side-camera");
  if ((arguments.side_camera || !arguments.scanners.empty()) && !scenario.base_T_camera)
    return Invalid(arguments.side_camera ? "--side-camera" : "--scanner",
                   " needs a scene with a robot that is rigid, and '", arguments.scene,
                   "' has a camera in a hand or an arm");
  sim::SimulationOptions options{.width = arguments.width,
                                 .rate_hz = arguments.rate_hz,
                                 .duration_s = arguments.duration_s,
                                 .seed = arguments.seed,
                                 .color_offset_px = arguments.color_offset_px,
                                 .repeat_every = arguments.repeat_every,
                                 .clock_offset_s = arguments.clock_offset_s,
                                 .raw = arguments.raw};
  if (arguments.flaws.value_or(!scenario.add_movers && !scenario.robot))
    options.flaws = sim::kUsualFlaws;
  options.exact_depth = arguments.exact_depth;
  if (arguments.depth_kind == "active_stereo") options.depth_kind = gpu::CameraKind::kActiveStereo;
  if (arguments.depth_kind == "time_of_flight") options.depth_kind = gpu::CameraKind::kTimeOfFlight;
  const sim::Simulation simulation(scenario, options);
  Console console;
  const auto step = [&console] { console.Step(); };
  console.StartProgress("Simulating",
                        simulation.frame_count() * (arguments.side_camera ? 2UL : 1UL));
  std::vector<std::string> other_cameras;
  if (arguments.side_camera) {
    options.phase_s = 0.013;
    ++options.seed;
    RETURN_IF_ERROR(
        sim::WriteRecording(sim::Simulation(sim::SideCameraOf(scenario), options).ToFootage(),
                            folder / other_cameras.emplace_back("side"), step));
  }
  sim::Footage footage = simulation.ToFootage();
  RETURN_IF_ERROR(AddScanners(scenario, arguments, footage));
  RETURN_IF_ERROR(sim::WriteRecording(footage, folder, step, other_cameras));
  std::string tags;
  for (const auto& [id, centre] : simulation.scene().tags)
    absl::StrAppendFormat(&tags, "tag:%d %.4f %.4f %.4f\n", id, centre.x(), centre.y(), centre.z());
  if (!tags.empty()) RETURN_IF_ERROR(WriteFile(folder / "groundtruth_tags.txt", tags));
  console.EndProgress();
  absl::PrintF("Wrote %d frames of '%s' to %s\n", footage.truth.size(), arguments.scene,
               arguments.out);
  return absl::OkStatus();
}

}  // namespace voxhub
