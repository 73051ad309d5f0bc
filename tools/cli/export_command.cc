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
                                .finds_floor = arguments.band.empty()};
  ASSIGN_OR_RETURN(options.region, ParseRegion(arguments.region));
  ASSIGN_OR_RETURN(options.band, ParseBand(arguments.band));
  Console console;
  options.on_warning = console.warn();
  console.StartProgress("Exporting");
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source));
  RETURN_IF_ERROR(source.Export(arguments.output, options));
  console.EndProgress();
  absl::PrintF("Wrote %s\n", arguments.output);
  return absl::OkStatus();
}

}  // namespace voxhub
