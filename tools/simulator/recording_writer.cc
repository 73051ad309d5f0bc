#include "tools/simulator/recording_writer.h"

#include <tbb/parallel_for.h>

#include "absl/strings/str_cat.h"
#include "proto/codecs/jpeg.h"
#include "proto/codecs/png.h"
#include "proto/status/macros.h"
#include "tools/recording/files.h"
#include "tools/recording/imu_file.h"
#include "tools/recording/sensors_file.h"
#include "tools/recording/stamps.h"

namespace voxhub::sim {
namespace {

absl::Status WriteRobot(const Footage::Joints& joints, const std::string& urdf,
                        const std::filesystem::path& folder) {
  for (const std::filesystem::path& file : joints.mesh_files) {
    ASSIGN_OR_RETURN(const std::string bytes, ReadFile(joints.mesh_folder / file));
    RETURN_IF_ERROR(MakeFolder((folder / file).parent_path()));
    RETURN_IF_ERROR(WriteFile(folder / file, bytes));
  }
  RETURN_IF_ERROR(WriteFile(folder / "robot.urdf", urdf));
  RETURN_IF_ERROR(WriteJoints(folder / "joints.csv", joints.measured));
  RETURN_IF_ERROR(WriteJoints(folder / "groundtruth_joints.csv", joints.truth));
  return WriteFile(folder / "groundtruth_mount.txt", FormatPose(joints.true_mount) + "\n");
}

}  // namespace

absl::Status WriteRecording(const Footage& footage, const std::filesystem::path& folder,
                            const std::function<void()>& on_frame,
                            const std::vector<std::string>& other_cameras) {
  RETURN_IF_ERROR(MakeFolder(folder));
  for (const char* images : {"depth", "rgb"}) {
    if (footage.frame_count > 0) RETURN_IF_ERROR(MakeFolder(folder / images));
  }
  const auto depth_name = [](int64_t stamp) { return "depth/" + FormatStamp(stamp) + ".png"; };
  const auto color_name = [](int64_t stamp) { return "rgb/" + FormatStamp(stamp) + ".jpg"; };
  // Each frame gives its lines of depth.txt and of rgb.txt.
  using Lines = std::pair<std::string, std::string>;
  const auto write = [&](int index) -> absl::StatusOr<Lines> {
    ASSIGN_OR_RETURN(const SimulatedFrame frame, footage.frame(index));
    RETURN_IF_ERROR(WriteFile(folder / depth_name(frame.stamp_ns), EncodePng(frame.depth)));
    Lines lines{absl::StrCat(FormatStamp(frame.stamp_ns), " ", depth_name(frame.stamp_ns), "\n"),
                ""};
    if (!frame.color.empty()) {
      const std::string name = color_name(frame.color_stamp_ns);
      RETURN_IF_ERROR(WriteFile(folder / name, EncodeJpeg(frame.color).data));
      lines.second = absl::StrCat(FormatStamp(frame.color_stamp_ns), " ", name, "\n");
    }
    on_frame();
    return lines;
  };
  std::vector<absl::StatusOr<Lines>> written(footage.frame_count);
  tbb::parallel_for(0, footage.frame_count, [&](int index) { written[index] = write(index); });

  std::string depths;
  std::string colors;
  for (const absl::StatusOr<Lines>& lines : written) {
    RETURN_IF_ERROR(lines.status());
    depths += lines->first;
    colors += lines->second;
  }
  if (!footage.odometry.empty())
    RETURN_IF_ERROR(WriteTrajectory(folder / "odometry.txt", footage.odometry));
  if (!footage.imu.empty()) RETURN_IF_ERROR(WriteImu(folder / "imu.txt", footage.imu));
  if (footage.joints)
    RETURN_IF_ERROR(WriteRobot(*footage.joints, footage.sensors.articulation.value().urdf, folder));
  RETURN_IF_ERROR(WriteTrajectory(folder / "groundtruth.txt", footage.truth));
  RETURN_IF_ERROR(
      WriteFile(folder / "sensors.yaml", FormatSensors({footage.sensors, "", other_cameras})));
  if (!colors.empty()) RETURN_IF_ERROR(WriteFile(folder / "rgb.txt", colors));
  return depths.empty() ? absl::OkStatus() : WriteFile(folder / "depth.txt", depths);
}

}  // namespace voxhub::sim
