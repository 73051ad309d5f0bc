#include "absl/strings/str_format.h"
#include "absl/time/clock.h"
#include "proto/status/printable.h"
#include "tools/cli/commands.h"
#include "tools/cli/json.h"
#include "tools/cli/regions.h"
#include "tools/cli/source.h"
#include "tools/cli/stop_signal.h"
#include "tools/recording/files.h"
#include "tools/recording/trajectory_file.h"

namespace voxhub {
namespace {

// The anchor of a zone is at the mean of its corners, and has the map's axes.
absl::Status PutZone(const AnchorArguments& arguments, client::Anchor& anchor) {
  ASSIGN_OR_RETURN(const std::vector<double> numbers,
                   Within("--zone", ParseNumbers(arguments.zone, ',')));
  if (numbers.size() < 6 || numbers.size() % 2 != 0)
    return Invalid("--zone: give the x and y of three corners or more");
  const Eigen::Map<const Eigen::Matrix2Xd> corners(numbers.data(), 2, std::ssize(numbers) / 2);
  const Eigen::Vector2d centre = corners.rowwise().mean();
  anchor.map_T_anchor.translation().head<2>() = centre;
  for (int i = 0; i < corners.cols(); ++i) anchor.outline.emplace_back(corners.col(i) - centre);
  anchor.keep_out = arguments.keep_out;
  if (arguments.band.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const client::HeightBand band, ParseBand(arguments.band));
  if (!(band.max_z > band.min_z)) return Invalid("--band: give the lower height first");
  anchor.map_T_anchor.translation().z() = band.min_z;
  anchor.height_m = band.max_z - band.min_z;
  return absl::OkStatus();
}

void PrintAnchors(const std::vector<client::Anchor>& anchors, const AnchorArguments& arguments) {
  Json json = Json::object();
  std::string lines;
  for (const client::Anchor& anchor : anchors) {
    json[anchor.name] = ToJson(anchor.map_T_anchor);
    absl::StrAppend(&lines, Printable(anchor.name), ": ", FormatPose(anchor.map_T_anchor),
                    ", component ", anchor.component);
    if (!anchor.outline.empty())
      absl::StrAppend(&lines, anchor.keep_out ? ", a keep-out zone" : ", a zone", " of ",
                      anchor.outline.size(), " corners");
    if (anchor.surveyed_position)
      absl::StrAppendFormat(
          &lines, ", %.1f cm from its surveyed position",
          100 * (anchor.map_T_anchor.translation() - *anchor.surveyed_position).norm());
    lines += "\n";
  }
  // A program that watches gets a line for each change.
  if (arguments.json && arguments.watch)
    lines = json.dump(-1, ' ', false, Json::error_handler_t::replace);
  absl::PrintF("%s", arguments.watch ? lines + "\n" : arguments.json ? ToText(json) : lines);
  std::fflush(stdout);
}

}  // namespace

absl::Status RunSetAnchor(const AnchorArguments& arguments) {
  client::Anchor anchor{.name = arguments.name, .component = arguments.component};
  if (!arguments.zone.empty()) {
    RETURN_IF_ERROR(PutZone(arguments, anchor));
  } else if (!arguments.pose.empty()) {
    ASSIGN_OR_RETURN(anchor.map_T_anchor, Within("--pose", ParsePose(arguments.pose)));
  } else {
    return Invalid("give --pose or --zone");
  }
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source, /*writable=*/true));
  return source.site().SetAnchor(anchor);
}

absl::Status RunDeleteAnchor(const AnchorArguments& arguments) {
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source, /*writable=*/true));
  return source.site().DeleteAnchor(arguments.name);
}

absl::Status RunListAnchors(const AnchorArguments& arguments) {
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source));
  const auto print = [&](const std::vector<client::Anchor>& anchors) {
    PrintAnchors(anchors, arguments);
  };
  if (!arguments.watch) {
    ASSIGN_OR_RETURN(const std::vector<client::Anchor> anchors, source.site().ListAnchors());
    print(anchors);
    return absl::OkStatus();
  }
  CatchStopSignals();
  ASSIGN_OR_RETURN(const std::unique_ptr<client::AnchorWatch> watch,
                   source.site().WatchAnchors(print));
  while (!StopRequested() && watch->status().ok()) absl::SleepFor(absl::Milliseconds(100));
  return watch->status();
}

absl::Status RunFloorPlan(const AnchorArguments& arguments) {
  std::string image;
  if (!arguments.image.empty()) {
    ASSIGN_OR_RETURN(image, ReadFile(arguments.image));
    if (image.empty()) return Invalid(arguments.image, " is empty");
  }
  std::vector<client::PlanMatch> matches;
  for (const std::string& match : arguments.matches) {
    ASSIGN_OR_RETURN(const std::vector<double> n, Within("--match", ParseNumberRow(match, 5)));
    matches.push_back({{n[0], n[1]}, {n[2], n[3], n[4]}});
  }
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source, /*writable=*/true));
  return source.site().SetFloorPlan(image, matches, arguments.component);
}

}  // namespace voxhub
