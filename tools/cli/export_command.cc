#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/cli/console.h"
#include "tools/cli/source.h"

namespace voxhub {
namespace {

absl::StatusOr<std::optional<Eigen::AlignedBox3d>> ParseRegion(const std::string& text) {
  if (text.empty()) return std::nullopt;
  ASSIGN_OR_RETURN(const std::vector<double> n, ParseNumbers(text, ','));
  if (n.size() != 6) return Invalid("give \"xmin ymin zmin xmax ymax zmax\", in metres");
  return Eigen::AlignedBox3d(Eigen::Vector3d(n[0], n[1], n[2]), Eigen::Vector3d(n[3], n[4], n[5]));
}

}  // namespace

absl::Status RunExport(const ExportArguments& arguments) {
  ASSIGN_OR_RETURN(const auto region, Within("--region", ParseRegion(arguments.region)));
  Console console;
  console.StartProgress("Exporting");
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source));
  RETURN_IF_ERROR(source.Export(arguments.output, region, arguments.component));
  console.EndProgress();
  absl::PrintF("Wrote %s\n", arguments.output);
  return absl::OkStatus();
}

}  // namespace voxhub
