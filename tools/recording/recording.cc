#include "tools/recording/recording.h"

#include <algorithm>
#include <cstdlib>

#include "absl/strings/match.h"
#include "absl/strings/str_replace.h"
#include "proto/codecs/jpeg.h"
#include "proto/codecs/png.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/recording/files.h"
#include "tools/recording/imu_file.h"
#include "tools/recording/nearest.h"
#include "tools/recording/sensors_file.h"
#include "tools/recording/text.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;

// Half a frame at 10 Hz.
constexpr int64_t kMaxColorLagNs = 50'000'000;

bool Exists(const fs::path& path) {
  std::error_code error;
  return fs::exists(path, error);
}

absl::StatusOr<std::vector<ImageFile>> ReadImageList(const fs::path& list, const Warn& warn) {
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ReadTable(list, warn));
  std::vector<ImageFile> files;
  files.reserve(rows.size());
  for (const TableRow& row : rows) {
    files.push_back({row.stamp_ns,
                     list.parent_path() / absl::StrReplaceAll(row.rest, {{"\\", "/"}}),
                     absl::StrCat(row.where, ": ", row.rest)});
  }
  return files;
}

absl::StatusOr<Image<uint16_t>> ReadDepth(const ImageFile& file) {
  ASSIGN_OR_RETURN(const std::string bytes, Within(file.label, ReadFile(file.path)));
  return Within(file.label, DecodeDepthPng(bytes));
}

// The calibrations that the TUM RGB-D benchmark publishes.
std::optional<client::Sensors> TumSensors(const std::string& folder_name) {
  const client::Camera cameras[] = {{640, 480, 517.3, 516.5, 318.6, 255.3},
                                    {640, 480, 520.9, 521.0, 325.1, 249.7},
                                    {640, 480, 535.4, 539.2, 320.1, 247.6}};
  for (int i = 0; i < std::ssize(cameras); ++i) {
    if (absl::StrContains(folder_name, absl::StrCat("freiburg", i + 1)) ||
        absl::StartsWith(folder_name, absl::StrCat("fr", i + 1))) {
      return client::Sensors{cameras[i], 5000};
    }
  }
  return std::nullopt;
}

// The depth of the first frame that can be read, or what is wrong with the first of all.
absl::StatusOr<Image<uint16_t>> FirstDepth(const std::vector<RecordedFrame>& frames) {
  for (const RecordedFrame& frame : frames) {
    if (auto depth = ReadDepth(frame.depth); depth.ok()) return depth;
  }
  return ReadDepth(frames.front().depth);
}

absl::StatusOr<client::Sensors> FindSensors(const Recording& recording,
                                            const std::vector<double>& intrinsics,
                                            const Warn& warn) {
  std::optional<client::Sensors> sensors = TumSensors(recording.name);
  if (const fs::path file = recording.folder / "sensors.yaml"; Exists(file)) {
    ASSIGN_OR_RETURN(const std::string yaml, ReadText(file));
    ASSIGN_OR_RETURN(sensors, ParseSensors(yaml, file.string()));
  }
  if (intrinsics.empty()) {
    if (sensors) return *sensors;
    return Invalid(recording.folder.string(),
                   " has no sensors.yaml, and its name is not that of a ",
                   "TUM recording; add the file, or give --intrinsics \"fx fy cx cy\"");
  }
  if (intrinsics.size() != 4 && intrinsics.size() != 5) {
    return Invalid("--intrinsics takes fx fy cx cy, and optionally the depth units per metre");
  }
  if (!sensors && intrinsics.size() == 4) {
    warn("depth is taken to be in millimetres; a fifth number in --intrinsics sets another scale");
  }
  client::Sensors result = sensors.value_or(client::Sensors());
  ASSIGN_OR_RETURN(const Image<uint16_t> depth, FirstDepth(recording.frames));
  result.camera = {depth.width,   depth.height,  intrinsics[0],
                   intrinsics[1], intrinsics[2], intrinsics[3]};
  if (intrinsics.size() == 5) result.depth_units_per_m = intrinsics[4];
  return result;
}

void AddColor(Recording& recording, const fs::path& list, const Warn& warn) {
  const absl::StatusOr<std::vector<ImageFile>> colors = ReadImageList(list, warn);
  if (!colors.ok()) {
    warn(absl::StrCat(colors.status().message(), "; mapping without colour"));
    return;
  }
  bool any = false;
  for (RecordedFrame& frame : recording.frames) {
    const ImageFile* color = Nearest(*colors, frame.depth.stamp_ns, kMaxColorLagNs);
    if (color != nullptr) frame.color = *color;
    any = any || color != nullptr;
  }
  if (!any) warn(list.string() + " has no stamp within 50 ms of a depth's; mapping without colour");
}

template <typename Sample>
void CheckClock(const Recording& recording, const std::vector<Sample>& samples,
                const fs::path& file, const Warn& warn) {
  if (samples.front().stamp_ns > recording.frames.back().depth.stamp_ns ||
      samples.back().stamp_ns < recording.frames.front().depth.stamp_ns) {
    warn(file.string() + " shares no time with depth.txt; their clocks must be the same");
  }
}

absl::Status AddSamples(Recording& recording, const Warn& warn) {
  if (const fs::path file = recording.folder / "odometry.txt"; Exists(file)) {
    if (!recording.sensors.base_T_camera)
      return Invalid(file.string(), " needs base_T_camera in sensors.yaml");
    ASSIGN_OR_RETURN(recording.odom_T_base, ReadTrajectory(file, warn));
    CheckClock(recording, recording.odom_T_base, file, warn);
  }
  if (const fs::path file = recording.folder / "imu.txt"; Exists(file)) {
    if (!recording.sensors.camera_T_imu)
      return Invalid(file.string(), " needs camera_T_imu in sensors.yaml");
    ASSIGN_OR_RETURN(recording.imu, ReadImu(file, warn));
    CheckClock(recording, recording.imu, file, warn);
  } else {
    recording.sensors.camera_T_imu.reset();
  }
  return absl::OkStatus();
}

absl::Status CheckSize(const ImageFile& file, int width, int height, const client::Camera& camera) {
  if (width == camera.width && height == camera.height) return absl::OkStatus();
  return Invalid(file.label, ": the image is ", width, "x", height, " but the camera is ",
                 camera.width, "x", camera.height);
}

absl::StatusOr<EncodedImage> AsJpeg(std::string bytes) {
  if (LooksLikeJpeg(bytes)) return WrapJpeg(std::move(bytes));
  ASSIGN_OR_RETURN(const Image<Rgb> color, DecodeColorPng(bytes));
  return EncodeJpeg(color);
}

}  // namespace

absl::StatusOr<Recording> Recording::Open(const fs::path& folder,
                                          const std::vector<double>& intrinsics, const Warn& warn) {
  if (!Exists(folder)) return absl::NotFoundError(folder.string() + " does not exist");
  if (!Exists(folder / "depth.txt")) {
    return Invalid(folder.string(), " is not a recording: it must be a folder with a depth.txt");
  }
  Recording recording{
      .folder = folder,
      .name = (fs::absolute(folder) / "").lexically_normal().parent_path().filename()};
  ASSIGN_OR_RETURN(const std::vector<ImageFile> depths, ReadImageList(folder / "depth.txt", warn));
  for (const ImageFile& depth : depths) recording.frames.push_back({depth});
  ASSIGN_OR_RETURN(recording.sensors, FindSensors(recording, intrinsics, warn));

  // A recording that can give nothing is refused before any map is made for it.
  const auto is_usable = [&](const RecordedFrame& f) { return recording.LoadDepth(f.depth).ok(); };
  if (std::ranges::none_of(recording.frames, is_usable)) {
    return Within("no frame can be used", recording.LoadDepth(depths.front()).status());
  }
  if (const fs::path file = folder / "rgb.txt"; Exists(file)) AddColor(recording, file, warn);
  RETURN_IF_ERROR(AddSamples(recording, warn));
  for (const char* unused : {"joints.csv", "robot.urdf"}) {
    if (Exists(folder / unused)) warn((folder / unused).string() + " is not used by this version");
  }
  return recording;
}

absl::StatusOr<Image<uint16_t>> Recording::LoadDepth(const ImageFile& file) const {
  ASSIGN_OR_RETURN(Image<uint16_t> depth, ReadDepth(file));
  RETURN_IF_ERROR(CheckSize(file, depth.width, depth.height, sensors.camera));
  return depth;
}

absl::StatusOr<std::string> Recording::LoadJpeg(const ImageFile& file) const {
  ASSIGN_OR_RETURN(std::string bytes, Within(file.label, ReadFile(file.path)));
  ASSIGN_OR_RETURN(EncodedImage jpeg, Within(file.label, AsJpeg(std::move(bytes))));
  RETURN_IF_ERROR(CheckSize(file, jpeg.width, jpeg.height, sensors.camera));
  return std::move(jpeg.data);
}

}  // namespace voxhub
