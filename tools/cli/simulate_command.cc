#include <filesystem>
#include <utility>

#include "absl/strings/str_format.h"
#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/cli/console.h"
#include "tools/simulator/simulation.h"

namespace voxhub {

absl::Status RunSimulate(const SimulateArguments& arguments) {
  ASSIGN_OR_RETURN(sim::Scenario scenario, sim::MakeScenario(arguments.scene));
  const std::filesystem::path folder = arguments.out;
  if (std::error_code ignored; std::filesystem::exists(folder / "depth.txt", ignored)) {
    return absl::AlreadyExistsError(arguments.out + " holds a recording; choose another --out");
  }
  const sim::Simulation simulation(std::move(scenario),
                                   {.width = arguments.width,
                                    .rate_hz = arguments.rate_hz,
                                    .duration_s = arguments.duration_s,
                                    .seed = arguments.seed,
                                    .color_offset_px = arguments.color_offset_px,
                                    .repeat_every = arguments.repeat_every,
                                    .clock_offset_s = arguments.clock_offset_s});
  Console console;
  console.StartProgress("Simulating", simulation.frame_count());
  RETURN_IF_ERROR(sim::WriteRecording(simulation, folder, [&console] { console.Step(); }));
  console.EndProgress();
  absl::PrintF("Wrote %d frames of '%s' to %s\n", simulation.frame_count(), arguments.scene,
               arguments.out);
  return absl::OkStatus();
}

}  // namespace voxhub
