#include "absl/strings/str_format.h"
#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/cli/console.h"
#include "tools/cli/regions.h"
#include "tools/cli/source.h"

namespace voxhub {

absl::Status RunExport(const ExportArguments& arguments) {
  client::ExportOptions options{.component = arguments.component,
                                .resolution_m = arguments.resolution_m,
                                .finds_floor = arguments.band.empty(),
                                .max_error_m = arguments.max_error_m,
                                .texture = arguments.texture,
                                .texel_m = arguments.texel_m};
  ASSIGN_OR_RETURN(options.region, ParseRegion(arguments.region));
  ASSIGN_OR_RETURN(options.band, ParseBand(arguments.band));
  Console console;
  options.on_warning = console.warn();
  constexpr size_t kSteps = 100;
  console.StartProgress("Exporting", kSteps);
  options.on_progress = [&console, done = size_t{0}](double share) mutable {
    for (; static_cast<double>(done) < std::min(share, 1.0) * kSteps; ++done) console.Step();
  };
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source));
  RETURN_IF_ERROR(source.Export(arguments.output, options));
  console.EndProgress();
  absl::PrintF("Wrote %s\n", arguments.output);
  return absl::OkStatus();
}

}  // namespace voxhub
