#include "tools/recording/find_sensors.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "proto/codecs/jpeg.h"
#include "tools/recording/camera_file.h"
#include "tools/recording/files.h"
#include "tools/recording/text.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;

// The calibrations that their authors publish.
std::optional<client::Sensors> DatasetSensors(const fs::path& folder, const Listing& listing) {
  const std::string name = LowerName(Named(folder));
  const client::Camera tum[] = {{640, 480, 517.3, 516.5, 318.6, 255.3},
                                {640, 480, 520.9, 521.0, 325.1, 249.7},
                                {640, 480, 535.4, 539.2, 320.1, 247.6}};
  for (int i = 0; i < std::ssize(tum); ++i) {
    if (absl::StrContains(name, absl::StrCat("freiburg", i + 1)) ||
        name.starts_with(absl::StrCat("fr", i + 1)))
      return client::Sensors{tum[i], 5000};
  }
  const auto is_icl_truth = [](const fs::path& path) {
    return LowerName(path).ends_with(".gt.freiburg");
  };
  if (absl::StrContains(name, "frei_png") ||
      std::ranges::any_of(ListFolder(folder), is_icl_truth)) {
    // ICL-NUIM. The y of its camera points up, and this base keeps the map upright.
    const Eigen::Isometry3d base_T_camera(Eigen::Quaterniond(0.5, 0.5, 0.5, 0.5));
    return client::Sensors{{640, 480, 481.2, -480, 319.5, 239.5}, 5000, base_T_camera};
  }
  const std::string image = LowerName(listing.frames.front().depth.path);
  if (image.starts_with("frame-") && image.ends_with(".depth.png"))
    return client::Sensors{{640, 480, 585, 585, 320, 240}, 1000};  // 7-Scenes.
  return std::nullopt;
}

void CheckPrincipalPoint(const client::Camera& c, const Warn& warn) {
  // A lens is centred to a few percent, and usual sizes differ by a third or more.
  constexpr double kMaxShare = 0.12;
  const double sx = c.width / (2 * c.cx + 1);
  const double sy = c.height / (2 * c.cy + 1);
  if (std::abs(c.cx / c.width - 0.5) < kMaxShare && std::abs(c.cy / c.height - 0.5) < kMaxShare)
    return;
  warn(
      absl::StrFormat("the principal point (%g, %g) is far from the centre of the %dx%d images. "
                      "These intrinsics would fit "
                      "about %.0fx%.0f; unless the images were cropped, give those of their own "
                      "size with --intrinsics",
                      c.cx, c.cy, c.width, c.height, c.width / sx, c.height / sy));
}

// ScanNet's colour has its own matrix, and another shape.
void AddColorCamera(const fs::path& folder, const Listing& listing, client::Sensors& sensors) {
  const absl::StatusOr<CameraFile> file = ReadCameraFile(folder / "intrinsic/intrinsic_color.txt");
  if (!file.ok() || !listing.frames.front().color) return;
  const absl::StatusOr<EncodedImage> image =
      WrapJpeg(ReadFile(listing.frames.front().color->path).value_or(""));
  if (!image.ok() || image->width == sensors.camera.width) return;
  sensors.color = {file->camera};
  sensors.color->camera.width = image->width;
  sensors.color->camera.height = image->height;
}

}  // namespace

absl::StatusOr<CameraFile> ParseIntrinsics(const std::string& text) {
  if (Exists(text)) return ReadCameraFile(text);
  const std::vector<double> n = ParseNumbers(text, ',').value_or(std::vector<double>());
  if (n.size() != 4 && n.size() != 5) {
    return Invalid(
        "--intrinsics takes a camera file, or fx fy cx cy and optionally the depth units per "
        "metre");
  }
  return CameraFile{.camera = {0, 0, n[0], n[1], n[2], n[3]},
                    .depth_units_per_m = n.size() == 5 ? std::optional(n[4]) : std::nullopt};
}

absl::StatusOr<SensorsFile> FindSensors(const fs::path& folder, const Listing& listing, int width,
                                        int height, const std::string& intrinsics,
                                        const Warn& warn) {
  std::optional<SensorsFile> known;
  std::optional<CameraFile> camera;
  if (const fs::path file = folder / "sensors.yaml"; Exists(file)) {
    ASSIGN_OR_RETURN(const std::string yaml, ReadText(file));
    ASSIGN_OR_RETURN(known, ParseSensors(yaml, file.string()));
  }
  if (!intrinsics.empty()) {
    ASSIGN_OR_RETURN(camera, ParseIntrinsics(intrinsics));
  } else if (!known) {
    ASSIGN_OR_RETURN(const std::optional<fs::path> file, FindCameraFile(folder));
    if (file) {
      ASSIGN_OR_RETURN(camera, ReadCameraFile(*file));
    }
  }
  if (const auto usual = DatasetSensors(folder, listing); usual && !known) {
    known = {*usual};
    if (!camera && listing.is_unlisted)
      warn(absl::StrCat(folder.string(),
                        " has no camera file; the focal length is taken to be its dataset's ",
                        usual->camera.fx));
  }
  if (!camera) {
    if (known) {
      CheckPrincipalPoint(known->sensors.camera, warn);
      return *known;
    }
    return Invalid(folder.string(),
                   " has no sensors.yaml or camera file, and is of no dataset that is known; add "
                   "one, or give --intrinsics \"fx fy cx cy\"");
  }

  // Lists are TUM's layout, whose depth is as a rule not in millimetres.
  if (!known && !camera->depth_units_per_m && !listing.is_unlisted)
    warn("depth is taken to be in millimetres; a fifth number in --intrinsics sets another scale");
  SensorsFile result = known.value_or(SensorsFile());
  client::Sensors& sensors = result.sensors;
  sensors.camera = camera->camera;
  if (sensors.camera.width == 0) {
    sensors.camera.width = width;
    sensors.camera.height = height;
  }
  if (!camera->lens.coefficients.empty()) sensors.lens = camera->lens;
  sensors.depth_units_per_m = camera->depth_units_per_m.value_or(sensors.depth_units_per_m);
  if (!sensors.color) AddColorCamera(folder, listing, sensors);
  CheckPrincipalPoint(sensors.camera, warn);
  return result;
}

}  // namespace voxhub
