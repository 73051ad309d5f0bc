#include <algorithm>
#include <cmath>

#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "proto/codecs/png.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/cli/commands.h"
#include "tools/cli/regions.h"
#include "tools/cli/source.h"
#include "tools/recording/files.h"
#include "tools/recording/trajectory_file.h"

namespace voxhub {
namespace {

absl::StatusOr<std::optional<client::Camera>> ParseCamera(const std::string& text) {
  if (text.empty()) return std::nullopt;
  ASSIGN_OR_RETURN(const std::vector<double> n, ParseNumbers(text, ','));
  const auto is_side = [](double side) {
    return side >= 1 && side < 1e6 && side == std::floor(side);
  };
  if (n.size() != 6 || !is_side(n[0]) || !is_side(n[1])) {
    return Invalid("give \"width height fx fy cx cy\", all in pixels");
  }
  return client::Camera{static_cast<int>(n[0]), static_cast<int>(n[1]), n[2], n[3], n[4], n[5]};
}

}  // namespace

absl::Status RunRender(const RenderArguments& arguments) {
  for (const std::string& file : {arguments.output, arguments.color_output}) {
    if (file.empty() || absl::EndsWithIgnoreCase(file, ".png")) continue;
    return Invalid("views are written as PNG, so ", file, " must end in .png");
  }
  ASSIGN_OR_RETURN(const Eigen::Isometry3d pose, Within("--pose", ParsePose(arguments.pose)));
  ASSIGN_OR_RETURN(const auto camera, Within("--camera", ParseCamera(arguments.camera)));
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source));
  const client::ViewOptions options{!arguments.color_output.empty(), arguments.depth_units_per_m};
  ASSIGN_OR_RETURN(
      const client::View view,
      source.connection.RenderView(source.map, pose, options, camera, arguments.component));

  Image<uint16_t> depth(view.camera.width, view.camera.height);
  depth.pixels = view.depth;
  RETURN_IF_ERROR(WriteFile(arguments.output, EncodePng(depth)));
  if (options.color) {
    RETURN_IF_ERROR(WriteFile(arguments.color_output,
                              EncodePng(UnpackRgb(view.rgb.data(), depth.width, depth.height))));
  }
  const auto empty = static_cast<double>(std::ranges::count(depth.pixels, 0));
  absl::PrintF("%s: %dx%d, %.0f%% of it on a surface\n", arguments.output, depth.width,
               depth.height, 100 - 100 * empty / static_cast<double>(depth.pixels.size()));
  return absl::OkStatus();
}

}  // namespace voxhub
