#include "absl/strings/str_format.h"
#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/cli/console.h"
#include "tools/cli/source.h"
#include "tools/cli/stop_signal.h"
#include "tools/recording/options_file.h"

namespace voxhub {

absl::Status RunRefine(const SourceArguments& arguments) {
  ASSIGN_OR_RETURN(const OptionTexts options, ReadOptions(arguments.engine.options_file));
  CatchStopSignals();
  Console console;
  console.StartProgress("Refining");
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments, /*writable=*/true));
  ASSIGN_OR_RETURN(const client::Refinement refinement,
                   source.connection.RefineMap(source.map, options, StopRequested));
  console.EndProgress();
  absl::PrintF("Rounds: %d; submaps rebuilt: %d; largest move of a keyframe: %.1f cm\n",
               refinement.round_count, refinement.rebuilt_submap_count,
               100 * refinement.largest_move_m);
  return absl::OkStatus();
}

}  // namespace voxhub
