#include "tools/recording/recording.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>
#include <utility>

#include "absl/strings/str_replace.h"
#include "proto/codecs/jpeg.h"
#include "proto/codecs/png.h"
#include "tools/recording/depth_file.h"
#include "tools/recording/files.h"
#include "tools/recording/find_sensors.h"
#include "tools/recording/imu_file.h"
#include "tools/recording/nearest.h"
#include "tools/recording/robot_files.h"
#include "tools/recording/stamps.h"
#include "tools/recording/text.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;

// Of files that tell no times.
constexpr int64_t kFramesPerS = 30;

absl::StatusOr<DepthFile> ReadDepth(const ImageFile& file, double units_per_m) {
  ASSIGN_OR_RETURN(const std::string bytes, Within(file.label, ReadFile(file.path)));
  return Within(file.label, DecodeDepthFile(bytes, units_per_m));
}

// The depth of the first frame that can be read, or what is wrong with the first of all.
absl::StatusOr<DepthFile> FirstDepth(const std::vector<RecordedFrame>& frames) {
  for (const RecordedFrame& frame : frames) {
    if (auto depth = ReadDepth(frame.depth, 1); depth.ok()) return depth;
  }
  return ReadDepth(frames.front().depth, 1);
}

absl::Status CheckSize(const ImageFile& file, int width, int height, const client::Camera& camera) {
  if (width == camera.width && height == camera.height) return absl::OkStatus();
  return Invalid(file.label, ": the image is ", width, "x", height, " but the camera is ",
                 camera.width, "x", camera.height);
}

template <typename Pixel>
Image<Pixel> Flipped(Image<Pixel> image) {
  for (int y = 0; y < image.height / 2; ++y)
    std::swap_ranges(&image.at(0, y), &image.at(0, y) + image.width,
                     &image.at(0, image.height - 1 - y));
  return image;
}

// Returns whether its images must be flipped for that.
bool MakeFyPositive(client::Camera& camera) {
  if (camera.fy >= 0) return false;
  camera.fy = -camera.fy;
  camera.cy = camera.height - 1 - camera.cy;
  return true;
}

void Unflip(Recording& recording) {
  client::Sensors& sensors = recording.sensors;
  recording.flips_depth = MakeFyPositive(sensors.camera);
  recording.flips_color =
      sensors.color ? MakeFyPositive(sensors.color->camera) : recording.flips_depth;
}

absl::StatusOr<EncodedImage> ReadAsJpeg(const fs::path& path, bool flip) {
  ASSIGN_OR_RETURN(std::string bytes, ReadFile(path));
  if (LooksLikeJpeg(bytes) && !flip) return WrapJpeg(std::move(bytes));
  ASSIGN_OR_RETURN(const Image<Rgb> color,
                   LooksLikeJpeg(bytes) ? DecodeJpeg(bytes) : DecodeColorPng(bytes));
  return EncodeJpeg(flip ? Flipped(color) : color);
}

// Colour that has the depth's shape but not its size is taken to be registered and scaled.
void FitColor(Recording& recording, const Warn& warn) {
  constexpr size_t kWitnesses = 3;
  const client::Camera& c = recording.sensors.camera;
  EncodedImage image;
  for (size_t i = 0; i < std::min(kWitnesses, recording.frames.size()); ++i) {
    if (const auto& file = recording.frames[i].color)
      image = ReadAsJpeg(file->path, false).value_or(image);
    if (image.width == c.width) return;
  }
  if (recording.sensors.color || image.width == 0 ||
      image.width * c.height != image.height * c.width)
    return;
  const double s = static_cast<double>(image.width) / c.width;
  recording.sensors.color = {{image.width, image.height, s * c.fx, s * c.fy, s * (c.cx + 0.5) - 0.5,
                              s * (c.cy + 0.5) - 0.5},
                             recording.sensors.lens};
  warn(absl::StrCat("the colour is ", image.width, "x", image.height,
                    ", and is taken to show just what the depth does; if it does not, give a "
                    "color_camera in sensors.yaml"));
}

absl::Status AddMask(Recording& recording, const fs::path& path) {
  const ImageFile file{.label = path};
  ASSIGN_OR_RETURN(const std::string bytes, ReadFile(path));
  ASSIGN_OR_RETURN(Image<Rgb> mask, Within(file.label, DecodeColorPng(bytes)));
  RETURN_IF_ERROR(CheckSize(file, mask.width, mask.height, recording.sensors.camera));
  if (recording.flips_depth) mask = Flipped(mask);
  for (const Rgb pixel : mask.pixels) recording.sensors.body_mask.push_back(pixel == Rgb() ? 0 : 1);
  return absl::OkStatus();
}

// Brings the samples to the time of the frames.
template <typename Sample>
void Align(const Recording& recording, std::vector<Sample>& samples, const fs::path& file,
           const Warn& warn) {
  for (Sample& sample : samples) sample.stamp_ns /= recording.counts_frames ? kFramesPerS : 1;
  if (samples.front().stamp_ns > recording.frames.back().depth.stamp_ns ||
      samples.back().stamp_ns < recording.frames.front().depth.stamp_ns) {
    warn(file.string() + " shares no time with the depth; their clocks must be the same");
  }
}

absl::Status AddRobot(Recording& recording, const Warn& warn) {
  const fs::path urdf = recording.folder / "robot.urdf";
  const fs::path joints = recording.folder / "joints.csv";
  client::Sensors& sensors = recording.sensors;
  if (sensors.link.empty() && !sensors.articulation && !(Exists(urdf) && Exists(joints))) {
    if (Exists(urdf)) warn(urdf.string() + " is not used without a joints.csv");
    if (Exists(joints)) warn(joints.string() + " is not used without a robot.urdf");
    return absl::OkStatus();
  }
  if (!Exists(urdf) && Exists(urdf.string() + ".xacro"))
    return Invalid(urdf.string(),
                   ".xacro must be expanded first: xacro robot.urdf.xacro > robot.urdf");
  ASSIGN_OR_RETURN(RobotFiles robot, RobotFiles::Read(urdf, warn));
  if (sensors.link.empty() && !sensors.base_T_camera)
    return Invalid(urdf.string(), " needs camera_link or base_T_camera in sensors.yaml");
  std::vector<int> links;
  for (size_t i = 0; i <= recording.others.size(); ++i) {
    const Recording& camera = i == 0 ? recording : recording.others[i - 1];
    if (camera.sensors.link.empty()) continue;
    ASSIGN_OR_RETURN(links.emplace_back(),
                     Within((camera.folder / "sensors.yaml").string() + ": camera_link",
                            robot.tree.FindLink(camera.sensors.link)));
  }
  if (robot.tree.joint_count() > 0) {
    ASSIGN_OR_RETURN(const std::string text, ReadText(joints));
    ASSIGN_OR_RETURN(recording.joints,
                     ParseJoints(text, joints.string(), warn, recording.stamp_unit));
    RETURN_IF_ERROR(robot.Fit(recording.joints, joints.string(), links, warn));
    Align(recording, recording.joints.rows, joints, warn);
  }
  using Base = client::Articulation::Base;
  if (!sensors.articulation)
    sensors.articulation = {.base = Exists(recording.folder / "odometry.txt") ? Base::kFree
                                                                              : Base::kFixed};
  sensors.articulation->urdf = std::move(robot.urdf);
  sensors.articulation->meshes = std::move(robot.meshes);
  return absl::OkStatus();
}

absl::Status AddSamples(Recording& recording, const Warn& warn) {
  RETURN_IF_ERROR(AddRobot(recording, warn));
  if (const fs::path file = recording.folder / "odometry.txt"; Exists(file)) {
    const std::optional<client::Articulation>& robot = recording.sensors.articulation;
    if (robot && robot->base == client::Articulation::Base::kFixed)
      return Invalid(file.string(), " needs a base that is planar or free in sensors.yaml");
    if (!robot && !recording.sensors.base_T_camera)
      return Invalid(file.string(), " needs base_T_camera in sensors.yaml");
    ASSIGN_OR_RETURN(recording.odom_T_base, ReadTrajectory(file, warn, recording.stamp_unit));
    Align(recording, recording.odom_T_base, file, warn);
  }
  if (const fs::path file = recording.folder / "positions.txt"; Exists(file)) {
    ASSIGN_OR_RETURN(recording.positions, ReadPositions(file, warn, recording.stamp_unit));
    Align(recording, recording.positions, file, warn);
  }
  if (const fs::path file = recording.folder / "imu.txt"; Exists(file)) {
    if (!recording.sensors.camera_T_imu)
      return Invalid(file.string(), " needs ",
                     recording.sensors.has_camera() ? "camera" : "scanner",
                     "_T_imu in sensors.yaml");
    ASSIGN_OR_RETURN(recording.imu, ReadImu(file, warn, recording.stamp_unit));
    Align(recording, recording.imu, file, warn);
  } else {
    recording.sensors.camera_T_imu.reset();
  }
  return absl::OkStatus();
}

// One camera's images, and what its sensors.yaml says of other cameras.
absl::StatusOr<std::pair<Recording, std::vector<std::string>>> OpenCamera(
    const fs::path& folder, const std::string& intrinsics, StampUnit unit, const Warn& warn) {
  if (!Exists(folder)) return absl::NotFoundError(folder.string() + " does not exist");
  ASSIGN_OR_RETURN(Listing listing, ListFrames(folder, warn, unit));
  // A recording that can give nothing is refused before any map is made for it.
  ASSIGN_OR_RETURN(const DepthFile first,
                   Within("no frame can be used", FirstDepth(listing.frames)));
  ASSIGN_OR_RETURN(SensorsFile file, FindSensors(folder, listing, first.depth.width,
                                                 first.depth.height, intrinsics, warn));
  // A camera file says 1 for floats in metres, and they are sent as integers.
  if (first.had_metres && file.sensors.depth_units_per_m <= 1)
    file.sensors.depth_units_per_m = 1000;
  Recording recording{.folder = folder,
                      .name = Named(folder).filename(),
                      .sensors = file.sensors,
                      .frames = std::move(listing.frames),
                      .counts_frames = listing.counts_frames,
                      .stamp_unit = listing.stamp_unit};
  for (RecordedFrame& frame : recording.frames)
    frame.depth.stamp_ns /= recording.counts_frames ? kFramesPerS : 1;
  const auto is_usable = [&](const RecordedFrame& f) { return recording.LoadDepth(f.depth).ok(); };
  if (std::ranges::none_of(recording.frames, is_usable))
    return Within("no frame can be used",
                  recording.LoadDepth(recording.frames.front().depth).status());

  FitColor(recording, warn);
  Unflip(recording);
  if (!file.body_mask.empty())
    RETURN_IF_ERROR(
        AddMask(recording, folder / absl::StrReplaceAll(file.body_mask, {{"\\", "/"}})));
  return std::pair(std::move(recording), std::move(file.other_cameras));
}

// Returns the recording of a robot that has no camera, still without its frames.
absl::StatusOr<std::optional<Recording>> OpenWithoutCamera(const fs::path& folder, StampUnit unit) {
  if (!Exists(folder / "scans.txt") && !Exists(folder / "laser.txt")) return std::nullopt;
  const fs::path path = folder / "sensors.yaml";
  if (!Exists(path)) {
    if (Exists(folder / "depth.txt")) return std::nullopt;
    return Invalid(folder.string(),
                   " has scans, and needs a sensors.yaml with a `lidar` or a `laser`");
  }
  ASSIGN_OR_RETURN(const std::string yaml, ReadText(path));
  ASSIGN_OR_RETURN(SensorsFile file, ParseSensors(yaml, path.string()));
  if (file.sensors.has_camera()) return std::nullopt;
  return Recording{.folder = folder,
                   .name = Named(folder).filename(),
                   .sensors = std::move(file.sensors),
                   .stamp_unit = unit};
}

// A scan goes with the frame that it is nearest to, unless that is far or has a nearer one. It then
// makes a frame of its own.
void AttachScans(size_t scanner, const std::vector<RecordedScan>& scans,
                 std::vector<RecordedFrame>& frames) {
  constexpr int64_t kMaxLagNs = 50'000'000;
  const auto stamp_of = [](const RecordedFrame& frame) { return frame.depth.stamp_ns; };
  std::vector<RecordedFrame> own;
  for (size_t i = 0; i < scans.size(); ++i) {
    const RecordedFrame* frame = Nearest(frames, scans[i].stamp_ns, kMaxLagNs, stamp_of);
    if (frame != nullptr && Nearest(scans, stamp_of(*frame), kMaxLagNs) == &scans[i]) {
      frames[frame - frames.data()].scans.emplace_back(scanner, i);
    } else {
      own.push_back({.depth = {.stamp_ns = scans[i].stamp_ns, .label = scans[i].label},
                     .scans = {{scanner, i}}});
    }
  }
  frames.insert(frames.end(), own.begin(), own.end());
  std::ranges::stable_sort(frames, {}, stamp_of);
}

absl::Status AddScans(Recording& recording, const Warn& warn) {
  std::vector<client::Scanner>& scanners = recording.sensors.scanners;
  std::set<std::string> lists;
  for (size_t i = 0; i < scanners.size(); ++i) {
    const std::string& list =
        *lists.insert(ListOfScanner(KeyOfScanner(scanners, i)) + ".txt").first;
    ASSIGN_OR_RETURN(std::vector<RecordedScan> scans,
                     ReadScans(recording.folder / list, scanners[i], warn, recording.stamp_unit));
    if (!recording.frames.empty()) Align(recording, scans, recording.folder / list, warn);
    AttachScans(i, recording.scans.emplace_back(std::move(scans)), recording.frames);
  }
  for (const auto& [list, key] : {std::pair("scans.txt", "lidar"), {"laser.txt", "laser"}}) {
    if (Exists(recording.folder / list) && !lists.contains(list))
      warn(absl::StrCat((recording.folder / list).string(), " is not used without a `", key,
                        "` in sensors.yaml"));
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Recording> Recording::Open(const fs::path& folder, const std::string& intrinsics,
                                          const Warn& warn, StampUnit unit) {
  ASSIGN_OR_RETURN(std::optional<Recording> blind, OpenWithoutCamera(folder, unit));
  std::pair<Recording, std::vector<std::string>> first;
  if (!blind) {
    ASSIGN_OR_RETURN(first, OpenCamera(folder, intrinsics, unit, warn));
  }
  Recording recording = std::move(blind).value_or(std::move(first.first));
  for (const std::string& name : first.second) {
    ASSIGN_OR_RETURN(auto other, OpenCamera(folder / name, "", recording.stamp_unit, warn));
    recording.sensors.others.push_back(other.first.sensors);
    recording.others.push_back(std::move(other.first));
  }
  RETURN_IF_ERROR(AddScans(recording, warn));
  RETURN_IF_ERROR(AddSamples(recording, warn));
  return recording;
}

absl::StatusOr<Recording> Recording::OpenColor(const fs::path& folder, const Warn& warn) {
  const fs::path path = folder / "sensors.yaml";
  ASSIGN_OR_RETURN(const std::string yaml, ReadText(path));
  ASSIGN_OR_RETURN(SensorsFile file, ParseSensors(yaml, path.string()));
  ASSIGN_OR_RETURN(Listing listing, ListColorFrames(folder, warn));
  Recording recording{.folder = folder,
                      .name = Named(folder).filename(),
                      .sensors = std::move(file.sensors),
                      .frames = std::move(listing.frames),
                      .has_depth = false};
  Unflip(recording);
  RETURN_IF_ERROR(AddSamples(recording, warn));
  return recording;
}

absl::StatusOr<Image<uint16_t>> Recording::LoadDepth(const ImageFile& file) const {
  ASSIGN_OR_RETURN(DepthFile read, ReadDepth(file, sensors.depth_units_per_m));
  Image<uint16_t>& depth = read.depth;
  RETURN_IF_ERROR(CheckSize(file, depth.width, depth.height, sensors.camera));
  return flips_depth ? Flipped(std::move(depth)) : std::move(depth);
}

absl::StatusOr<std::string> Recording::LoadJpeg(const ImageFile& file) const {
  ASSIGN_OR_RETURN(EncodedImage jpeg, Within(file.label, ReadAsJpeg(file.path, flips_color)));
  RETURN_IF_ERROR(CheckSize(file, jpeg.width, jpeg.height, sensors.color_camera()));
  return std::move(jpeg.data);
}

std::optional<client::PositionFix> Recording::FixOf(const RecordedFrame& frame) const {
  // A robot moves a few centimetres in this time.
  constexpr int64_t kMaxGapNs = 50'000'000;
  const int64_t stamp_ns = frame.depth.stamp_ns;
  const int64_t before_ns =
      &frame == &frames.front() ? INT64_MIN : std::midpoint((&frame - 1)->depth.stamp_ns, stamp_ns);
  const int64_t after_ns =
      &frame == &frames.back() ? INT64_MAX : std::midpoint(stamp_ns, (&frame + 1)->depth.stamp_ns);
  const auto at = [this](int64_t time_ns) {
    return std::ranges::lower_bound(positions, time_ns, {}, &StampedFix::stamp_ns);
  };
  const auto first = at(std::max(before_ns, stamp_ns - kMaxGapNs));
  const auto end = at(std::min(after_ns, stamp_ns + kMaxGapNs));
  if (first >= end) return std::nullopt;
  return std::ranges::min_element(
             first, end, {},
             [stamp_ns](const StampedFix& fix) { return std::abs(fix.stamp_ns - stamp_ns); })
      ->fix;
}

int64_t Recording::FileStamp(int64_t stamp_ns) const {
  return counts_frames ? (stamp_ns * kFramesPerS + kNsPerS / 2) / kNsPerS * kNsPerS : stamp_ns;
}

}  // namespace voxhub
