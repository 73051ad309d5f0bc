#include <cmath>
#include "absl/strings/str_format.h"
#include "tools/cli/commands.h"
#include "tools/cli/json.h"
#include "tools/cli/regions.h"
#include "tools/cli/source.h"
#include "tools/recording/points_file.h"
#include "tools/recording/table.h"
#include "tools/recording/text.h"
#include "tools/recording/trajectory_file.h"

namespace voxhub {
namespace {

const char* NameOf(client::Occupancy occupancy) {
  switch (occupancy) {
    case client::Occupancy::kFree: return "free";
    case client::Occupancy::kOccupied: return "occupied";
    default: return "unknown";
  }
}

// To a tenth of a millimetre, which leaves out the digits that single precision makes up.
double Rounded(double value) { return std::round(value * 1e4) / 1e4; }

absl::StatusOr<std::vector<Eigen::Vector3d>> PointsOf(const QueryArguments& arguments) {
  if (!arguments.points_file.empty()) {
    ASSIGN_OR_RETURN(const std::string text, ReadText(arguments.points_file));
    return ParsePoints(text, arguments.points_file);
  }
  std::vector<Eigen::Vector3d> points;
  for (const std::string& text : arguments.points) {
    ASSIGN_OR_RETURN(points.emplace_back(), Within("--point", ParsePoint(text)));
  }
  if (points.empty()) return Invalid("give --point \"x y z\", --points FILE or --slice");
  return points;
}

absl::Status PrintPoints(const QueryArguments& arguments) {
  ASSIGN_OR_RETURN(const std::vector<Eigen::Vector3d> points, PointsOf(arguments));
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source));
  ASSIGN_OR_RETURN(const std::vector<client::PointAnswer> answers,
                   source.connection.QueryPoints(
                       source.map, points,
                       {arguments.max_distance_m, arguments.component, arguments.resolution_m,
                        arguments.permanent, arguments.robot}));
  Json list = Json::array();
  if (!arguments.json)
    absl::PrintF("# x y z occupancy distance_m gradient_x gradient_y gradient_z\n");
  for (size_t i = 0; i < points.size(); ++i) {
    const Eigen::Vector3d& p = points[i];
    const auto& [distance_m, g, occupancy] = answers[i];
    if (arguments.json) {
      list.push_back({{"point", {p.x(), p.y(), p.z()}},
                      {"occupancy", NameOf(occupancy)},
                      {"distance_m", Rounded(distance_m)},
                      {"gradient", {Rounded(g.x()), Rounded(g.y()), Rounded(g.z())}}});
    } else {
      absl::PrintF("%.3f %.3f %.3f %s %.3f %.3f %.3f %.3f\n", p.x(), p.y(), p.z(),
                   NameOf(occupancy), distance_m, g.x(), g.y(), g.z());
    }
  }
  if (arguments.json) absl::PrintF("%s", ToText({{"points", list}}));
  return absl::OkStatus();
}

bool IsLevelled(const client::Slice& slice) { return !slice.map_T_slice.matrix().isIdentity(); }

Json SliceToJson(const client::Slice& slice) {
  Json json = {{"cell_size_m", slice.cell_size_m},
               {"origin", {Rounded(slice.origin.x()), Rounded(slice.origin.y())}},
               {"width", slice.width},
               {"height", slice.height},
               {"occupancy", Json::array()},
               {"distances_m", Json::array()}};
  if (const Eigen::Quaterniond turn(slice.map_T_slice.linear()); IsLevelled(slice))
    json["map_T_slice"] = {0, 0, 0, turn.x(), turn.y(), turn.z(), turn.w()};
  for (const client::Occupancy cell : slice.occupancy) json["occupancy"].push_back(NameOf(cell));
  for (const float distance_m : slice.distances_m)
    json["distances_m"].push_back(Rounded(distance_m));
  return json;
}

absl::Status PrintSlice(const QueryArguments& arguments) {
  client::SliceOptions options{.max_distance_m = arguments.max_distance_m,
                               .component = arguments.component,
                               .resolution_m = arguments.resolution_m,
                               .permanent = arguments.permanent,
                               .robot = arguments.robot,
                               .finds_floor = arguments.band.empty()};
  ASSIGN_OR_RETURN(options.band, ParseBand(arguments.band));
  ASSIGN_OR_RETURN(options.region, ParseRegion(arguments.region));
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source));
  ASSIGN_OR_RETURN(const client::Slice slice, source.connection.ReadSlice(source.map, options));
  if (arguments.json) {
    absl::PrintF("%s\n", SliceToJson(slice).dump());
    return absl::OkStatus();
  }
  absl::PrintF("# x y occupancy distance_m, at the centres of %d x %d cells of %g m\n", slice.width,
               slice.height, slice.cell_size_m);
  if (IsLevelled(slice)) absl::PrintF("# map_T_slice: %s\n", FormatPose(slice.map_T_slice));
  for (int y = 0, i = 0; y < slice.height; ++y) {
    for (int x = 0; x < slice.width; ++x, ++i) {
      const Eigen::Vector2d centre =
          slice.origin + slice.cell_size_m * Eigen::Vector2d(x + 0.5, y + 0.5);
      absl::PrintF("%.3f %.3f %s %.3f\n", centre.x(), centre.y(), NameOf(slice.occupancy[i]),
                   slice.distances_m[i]);
    }
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status RunQuery(const QueryArguments& arguments) {
  return arguments.slice ? PrintSlice(arguments) : PrintPoints(arguments);
}

}  // namespace voxhub
