#include <filesystem>
#include <utility>

#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/cli/console.h"
#include "tools/recording/files.h"
#include "tools/recording/poses_source.h"
#include "tools/simulator/overlay.h"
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

}  // namespace

absl::Status RunSimulate(const SimulateArguments& arguments) {
  ASSIGN_OR_RETURN(sim::Scenario scenario, ScenarioOf(arguments));
  const std::filesystem::path folder = arguments.out;
  if (std::error_code ignored; std::filesystem::exists(folder / "depth.txt", ignored)) {
    return absl::AlreadyExistsError(arguments.out + " holds a recording; choose another --out");
  }
  if (!arguments.over.empty()) return Overlay(scenario, arguments);
  if (arguments.side_camera && !scenario.base_T_camera)
    return Invalid("--side-camera needs a scene with a robot that is rigid, and '", arguments.scene,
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
    RETURN_IF_ERROR(sim::WriteRecording(
        sim::Simulation(sim::SideCameraOf(std::move(scenario)), options).ToFootage(),
        folder / other_cameras.emplace_back("side"), step));
  }
  RETURN_IF_ERROR(sim::WriteRecording(simulation.ToFootage(), folder, step, other_cameras));
  std::string tags;
  for (const auto& [id, centre] : simulation.scene().tags)
    absl::StrAppendFormat(&tags, "tag:%d %.4f %.4f %.4f\n", id, centre.x(), centre.y(), centre.z());
  if (!tags.empty()) RETURN_IF_ERROR(WriteFile(folder / "groundtruth_tags.txt", tags));
  console.EndProgress();
  absl::PrintF("Wrote %d frames of '%s' to %s\n", simulation.frame_count(), arguments.scene,
               arguments.out);
  return absl::OkStatus();
}

}  // namespace voxhub
