#include "tools/recorder/folder_writer.h"

#include <algorithm>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "client/sensor_messages.h"
#include "proto/codecs/decode.h"
#include "proto/codecs/jpeg.h"
#include "proto/codecs/png.h"
#include "proto/codecs/scan_codec.h"
#include "proto/wire.h"
#include "server/kinematics/urdf.h"
#include "server/sensors/enlargement.h"
#include "tools/recording/files.h"
#include "tools/recording/imu_file.h"
#include "tools/recording/positions_file.h"
#include "tools/recording/scan_files.h"
#include "tools/recording/sensors_file.h"
#include "tools/recording/trajectory_file.h"

namespace voxhub {
namespace {

std::filesystem::path SubfolderOf(size_t camera) {
  return camera == 0 ? "" : absl::StrCat("camera_", camera);
}

// Returns the camera if the image has its size, or that halved.
std::optional<gpu::Camera> FullCameraOf(const v1::Image& image, const client::Camera& given) {
  const gpu::Camera camera{given.width,
                           given.height,
                           static_cast<float>(given.fx),
                           static_cast<float>(given.fy),
                           static_cast<float>(given.cx),
                           static_cast<float>(given.cy)};
  if (!CheckImageSize(image.width(), image.height()).ok()) return std::nullopt;
  const gpu::Camera sent = camera.Halved(camera.HalvingsTo(static_cast<int>(image.width())));
  const bool fits =
      std::cmp_equal(sent.width, image.width()) && std::cmp_equal(sent.height, image.height());
  return fits ? std::optional(camera) : std::nullopt;
}

// Both return the file at the camera's full size, or nothing for a bad image.
std::string DepthFileOf(const v1::Image& image, const client::Sensors& sensors) {
  const std::optional<gpu::Camera> camera = FullCameraOf(image, sensors.camera);
  absl::StatusOr<Image<float>> sent = DecodeDepth(FromProto(image), sensors.depth_units_per_m);
  if (!camera || !sent.ok()) return "";
  Image<uint16_t> depth(camera->width, camera->height);
  std::ranges::transform(Enlarged(*std::move(sent), *camera).pixels, depth.pixels.begin(),
                         [&sensors](float z) {
                           const double units = std::round(z * sensors.depth_units_per_m);
                           return static_cast<uint16_t>(units < UINT16_MAX ? units : 0);
                         });
  return EncodePng(depth);
}

std::string ColorFileOf(const v1::Image& image, const client::Sensors& sensors) {
  const std::optional<gpu::Camera> camera = FullCameraOf(image, sensors.color_camera());
  if (!camera) return "";
  const EncodedImage encoded = FromProto(image);
  if (encoded.encoding == Encoding::kColorJpeg && encoded.width == camera->width)
    return encoded.data;
  absl::StatusOr<Image<Rgb>> sent = DecodeColor(encoded);
  return sent.ok() ? EncodeJpeg(Enlarged(*std::move(sent), *camera)).data : "";
}

std::string PoseLine(int64_t stamp_ns, const v1::Pose& message) {
  const absl::StatusOr<Eigen::Isometry3d> pose = FromProto(message);
  return pose.ok() ? absl::StrCat(FormatStamp(stamp_ns), " ", FormatPose(*pose), "\n") : "";
}

}  // namespace

absl::StatusOr<FolderWriter> FolderWriter::Open(const std::filesystem::path& folder,
                                                const v1::OpenStream& open) {
  ASSIGN_OR_RETURN(client::Sensors sensors, client::FromProto(open.sensors()));
  FolderWriter writer(folder, std::move(sensors));
  RETURN_IF_ERROR(MakeFolder(folder));
  if (open.sensors().has_articulation()) {
    const v1::Articulation& robot = open.sensors().articulation();
    writer.sensors_.articulation = {.base = static_cast<client::Articulation::Base>(robot.base())};
    RETURN_IF_ERROR(writer.AddFile("robot.urdf", robot.urdf()));
    ASSIGN_OR_RETURN(const KinematicTree tree, ParseUrdf(robot.urdf()));
    for (const Joint& joint : tree.joints) writer.joint_names_.push_back(joint.name);
    RETURN_IF_ERROR(writer.AddLine(
        "joints.csv", absl::StrCat("timestamp,", absl::StrJoin(writer.joint_names_, ","), "\n")));
  }
  for (size_t camera = 0; camera <= writer.sensors_.others.size(); ++camera)
    RETURN_IF_ERROR(writer.WriteSensors(camera));
  return writer;
}

absl::Status FolderWriter::WriteSensors(size_t camera) {
  const std::filesystem::path own = SubfolderOf(camera);
  RETURN_IF_ERROR(MakeFolder(folder_ / own / "depth"));
  RETURN_IF_ERROR(MakeFolder(folder_ / own / "rgb"));
  SensorsFile file{camera == 0 ? sensors_ : sensors_.others[camera - 1]};
  for (size_t other = 1; camera == 0 && other <= sensors_.others.size(); ++other)
    file.other_cameras.push_back(SubfolderOf(other));
  if (!file.sensors.body_mask.empty()) {
    Image<uint8_t> mask(file.sensors.camera.width, file.sensors.camera.height);
    std::ranges::transform(file.sensors.body_mask, mask.pixels.begin(),
                           [](uint8_t value) { return value != 0 ? UINT8_MAX : 0; });
    file.body_mask = "body_mask.png";
    RETURN_IF_ERROR(AddFile(own / file.body_mask, EncodePng(mask)));
  }
  return AddFile(own / "sensors.yaml", FormatSensors(file));
}

absl::Status FolderWriter::AddFile(const std::filesystem::path& file, const std::string& content) {
  bytes_ += content.size();
  return WriteFile(folder_ / file, content);
}

absl::Status FolderWriter::AddLine(const std::filesystem::path& file, const std::string& line) {
  if (line.empty()) return absl::OkStatus();
  bytes_ += line.size();
  std::ofstream& list = lists_.try_emplace(file, folder_ / file).first->second;
  if (list << line << std::flush) return absl::OkStatus();
  return absl::ResourceExhaustedError("cannot write " + (folder_ / file).string());
}

template <typename Shot>
absl::Status FolderWriter::AddImages(size_t camera, const Shot& shot) {
  const client::Sensors& sensors = camera == 0 ? sensors_ : sensors_.others[camera - 1];
  const auto add = [&](const char* kind, const char* extension, int64_t stamp_ns,
                       const std::string& content) {
    if (content.empty()) return absl::OkStatus();
    const std::string name = absl::StrCat(kind, "/", FormatStamp(stamp_ns), extension);
    RETURN_IF_ERROR(AddFile(SubfolderOf(camera) / name, content));
    return AddLine(SubfolderOf(camera) / absl::StrCat(kind, ".txt"),
                   absl::StrCat(FormatStamp(stamp_ns), " ", name, "\n"));
  };
  RETURN_IF_ERROR(add("rgb", ".jpg",
                      shot.has_color_stamp_ns() ? shot.color_stamp_ns() : shot.stamp_ns(),
                      ColorFileOf(shot.color(), sensors)));
  return add("depth", ".png", shot.stamp_ns(), DepthFileOf(shot.depth(), sensors));
}

absl::Status FolderWriter::AddJoints(const v1::JointSample& sample) {
  if (joint_names_.empty() || sample.names_size() != sample.positions_size())
    return absl::OkStatus();
  std::string line = FormatStamp(sample.stamp_ns());
  for (const std::string& name : joint_names_) {
    const auto index =
        static_cast<int>(std::ranges::find(sample.names(), name) - sample.names().begin());
    line += index < sample.names_size() ? absl::StrFormat(",%.7f", sample.positions(index)) : ",";
  }
  return AddLine("joints.csv", line + "\n");
}

absl::Status FolderWriter::AddSamples(const v1::Samples& samples) {
  for (const v1::OdometrySample& sample : samples.odometry())
    RETURN_IF_ERROR(AddLine("odometry.txt", PoseLine(sample.stamp_ns(), sample.odom_t_base())));
  for (const v1::ImuSample& sample : samples.imu()) {
    RETURN_IF_ERROR(
        AddLine("imu.txt", FormatImu({sample.stamp_ns(), FromProto(sample.angular_velocity()),
                                      FromProto(sample.linear_acceleration())})));
  }
  for (const v1::JointSample& sample : samples.joints()) RETURN_IF_ERROR(AddJoints(sample));
  return absl::OkStatus();
}

absl::Status FolderWriter::AddScan(const v1::Scan& scan) {
  const absl::StatusOr<Image<float>> readings = DecodeScan(FromProto(scan.readings()));
  if (!readings.ok() || scan.scanner() >= sensors_.scanners.size()) return absl::OkStatus();
  const std::string list = ListOfScanner(KeyOfScanner(sensors_.scanners, scan.scanner()));
  if (sensors_.scanners[scan.scanner()].kind == client::Scanner::Kind::kLaser)
    return AddLine(list + ".txt",
                   readings->height > 1 ? "" : FormatLaserScan(scan.stamp_ns(), readings->pixels));
  if (readings->height < 3) return absl::OkStatus();
  PointCloud cloud;
  for (int i = 0; i < readings->width; ++i) {
    for (int row = 0; row < readings->height; ++row)
      (row < 3 ? cloud.points_m : cloud.times_s).push_back(readings->at(i, row));
  }
  bytes_ += readings->pixels.size() * sizeof(float);
  ASSIGN_OR_RETURN(const std::string line, WriteLidarScan(folder_, list, scan.stamp_ns(), cloud));
  return AddLine(list + ".txt", line);
}

absl::Status FolderWriter::Add(const v1::RobotMessage& message) {
  if (!message.has_frame()) return AddSamples(message.samples());
  const v1::Frame& frame = message.frame();
  for (const v1::Shot& shot : frame.others()) {
    if (shot.camera() > 0 && shot.camera() <= sensors_.others.size())
      RETURN_IF_ERROR(AddImages(shot.camera(), shot));
  }
  for (const v1::Scan& scan : frame.scans()) RETURN_IF_ERROR(AddScan(scan));
  if (frame.has_map_t_camera())
    RETURN_IF_ERROR(AddLine("given_poses.txt", PoseLine(frame.stamp_ns(), frame.map_t_camera())));
  if (frame.has_fix()) {
    const v1::PositionFix& fix = frame.fix();
    RETURN_IF_ERROR(AddLine("positions.txt",
                            FormatPosition({frame.stamp_ns(),
                                            {FromProto(fix.position()), FromProto(fix.sigma_m()),
                                             FromProto(fix.antenna())}})));
  }
  return AddImages(0, frame);
}

}  // namespace voxhub
