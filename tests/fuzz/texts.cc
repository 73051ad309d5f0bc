// The readers of text files.
#include <fstream>
#include <functional>

#include "server/backend/pose_graph/optimizer.h"
#include "server/kinematics/urdf.h"
#include "server/map/loop_names.h"
#include "tests/fuzz/targets.h"
#include "tests/scratch_folder.h"
#include "tests/small_robot.h"
#include "tools/graphs/g2o_file.h"
#include "tools/recording/camera_file.h"
#include "tools/recording/files.h"
#include "tools/recording/imu_file.h"
#include "tools/recording/joints_file.h"
#include "tools/recording/listing.h"
#include "tools/recording/matrix_file.h"
#include "tools/recording/options_file.h"
#include "tools/recording/point_cloud_file.h"
#include "tools/recording/points_file.h"
#include "tools/recording/poses_source.h"
#include "tools/recording/positions_file.h"
#include "tools/recording/scan_files.h"
#include "tools/recording/sensors_file.h"
#include "tools/recording/survey_file.h"
#include "tools/recording/text.h"

namespace voxhub::fuzz {
namespace {

using Path = std::filesystem::path;

void Ignore(const std::string& /*warning*/) {}

bool ReadsCamera(const Path& path) { return ReadCameraFile(path).ok(); }

bool ReadsPoses(const Path& path) {
  const absl::StatusOr<Trajectory> poses = ReadPoses(path, Ignore);
  for (const StampedPose& pose : poses.value_or(Trajectory()))
    CHECK(pose.pose.matrix().allFinite() && pose.pose.linear().isUnitary(1e-9));
  return poses.ok();
}

bool ReadsSensors(const Path& path) {
  return ParseSensors(ReadText(path).value_or(""), "sensors.yaml").ok();
}

bool ReadsLoopName(const Path& path) {
  const absl::StatusOr<ConstraintId> id = ParseLoopName(ReadText(path).value_or(""));
  CHECK(!id.ok() || ParseLoopName(NameOfLoop(*id)) == id);
  return id.ok();
}

bool ReadsCloud(const Path& path) {
  const absl::StatusOr<PointCloud> cloud = ParsePointCloud(ReadFile(path).value_or(""), 0);
  CHECK(!cloud.ok() || cloud->times_s.empty() ||
        cloud->points_m.size() == 3 * cloud->times_s.size());
  return cloud.ok();
}

struct Reader {
  const char* file;
  bool (*reads)(const Path&);
  const char* seed;
};

constexpr Reader kReaders[] = {
    {"odometry.txt", ReadsPoses, "# t x y z\n1.5 0 0 1 0 0 0 1\n1.6,0.1,0,1e0,0,0,0.6,0.8\r\n"},
    {"matrices.txt", ReadsPoses, "1 0 0 1 0 1 0 2 0 0 1 3\n0 1 0 1 -1 0 0 2 0 0 1 3\n"},
    {"camchain.yaml", ReadsCamera,
     "cam0: {intrinsics: [525, 525, 319, 239], resolution: [640, 480], distortion_coeffs: "
     "[0.1]}\n"},
    {"imu.txt", [](const Path& path) { return ReadImu(path, Ignore).ok(); },
     "stamp;wx;wy;wz;ax;ay;az\n1305031102175304000;0,1;0;0;0;0;9,8\n"},
    {"depth.txt", [](const Path& path) { return ListFrames(path.parent_path(), Ignore).ok(); },
     "\xEF\xBB\xBF"
     "1305031102.175304 depth/1.png\n1305031102.2\t\"depth/2 b.png\"\n"},
    {"joints.csv",
     [](const Path& path) { return ParseJoints(ReadText(path).value_or(""), "j", Ignore).ok(); },
     "timestamp,spin,lift\n1.5,0.1,\n1.6,-2,1e-1\n"},
    {"robot.urdf", [](const Path& path) { return ParseUrdf(ReadText(path).value_or("")).ok(); },
     kSmallRobot},
    {"pose.txt", [](const Path& path) { return ReadMatrix(path).ok(); }, "1 0 0\n0 1 0\n0 0 1\n"},
    {"points.txt",
     [](const Path& path) { return ParsePoints(ReadText(path).value_or(""), "p").ok(); },
     "x,y,z\n1,2,3\n-0.5 2 3e-1\n"},
    {"positions.txt", [](const Path& path) { return ReadPositions(path, Ignore).ok(); },
     "1.5 300 -200 10 0.1\n1.6,300.1,-200,10,0.1,0.3,0,-0.5,0\n"},
    {"survey.csv",
     [](const Path& path) { return ParseSurvey(ReadText(path).value_or(""), "s").ok(); },
     "name,x,y,z\ntag:1,1,2,3\n\"the dock\";0,5;2;3;0,01\n"},
    {"laser.txt",
     [](const Path& path) {
       return ParseLaserScans(ReadText(path).value_or(""), "l", Ignore).ok();
     },
     "1.5 1.07 nan 81.83\n1.6;1,1;inf;2\n"},
    {"scanners.yaml", ReadsSensors,
     "lidar: {max_range_m: 100, deskewed: true}\nlaser: {min_angle_rad: -1.5, max_angle_rad: 1.5}\n"
     "base_T_laser: [0, 0, 0.2, 0, 0, 0, 1]\n"},
    {"scan.pcd", ReadsCloud,
     "FIELDS x y z t\nSIZE 4 4 4 4\nTYPE F F F U\nPOINTS 2\nDATA ascii\n1 2 3 0\n4 5 nan "
     "90000000\n"},
    {"packed.pcd", ReadsCloud,
     "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS 1\nDATA "
     "binary_compressed\nsizesize\003abcd\xC0\3"},
    {"scan.ply", ReadsCloud,
     "ply\nformat binary_big_endian 1.0\nelement vertex 1\nproperty float x\nproperty short y\n"
     "property uchar z\nend_header\nAAAABBC"},
    {"loop.txt", ReadsLoopName, "1:120-s7"},
    {"intrinsics.txt", ReadsCamera, "525 0 319.5\n0 525 239.5\n0 0 1\n"},
    {"intrinsics.json", ReadsCamera,
     R"({"width": 640, "height": 480, "intrinsic_matrix": [525, 0, 0, 0, 525, 0, 319, 239, 1]})"},
    {"camera_info.yaml", ReadsCamera,
     "image_width: 640\nimage_height: 480\ncamera_matrix: {data: [525, 0, 319, 0, 525, 239, 0, 0, "
     "1]}\n"
     "distortion_model: plumb_bob\ndistortion_coefficients: {data: [0.1, 0, 0, 0, 0]}\n"},
    {"options.yaml", [](const Path& path) { return ReadOptions(path).ok(); },
     "sensors:\n  depth: {max_range_m: 4.5}\nbackend.merging: false\nmap:\n  submap_max_leaves: "
     "900\n"},
    {"sensors.yaml", ReadsSensors,
     "camera: {width: 240, height: 180, fx: 196.875, fy: 196.875, cx: 119.5, cy: 89.5, "
     "depth_units_per_m: 5000, kind: structured_light}\n"
     "base_T_camera: [0.1500000, 0.0000000, 1.0000000, 0.5360593, -0.5360593, 0.4611296, "
     "-0.4611296]\n"
     "robot: {base: free, elastic: [{first: a, second: b}], joint_offsets: {a: 0.1}}\n"}};

// The first byte chooses the reader.
bool RunText(absl::string_view input) {
  static const ScratchFolder folder;
  const Reader& reader = kReaders[TakeByte(input) % std::size(kReaders)];
  const Path path = folder.path() / reader.file;
  std::ofstream(path, std::ios::binary) << input;
  const bool accepted = reader.reads(path);
  std::filesystem::remove(path);
  return accepted;
}

std::vector<std::string> TextSeeds() {
  std::vector<std::string> seeds;
  for (const Reader& reader : kReaders)
    seeds.push_back(WithByte(static_cast<int>(seeds.size()), reader.seed));
  return seeds;
}

bool RunG2o(absl::string_view input) {
  const std::string text = DecodeText(std::string(input)).value_or("");
  absl::StatusOr<G2oFile> file = ParseG2o(text, "graph.g2o");
  if (!file.ok()) return false;
  std::visit(
      [](auto& graph) { Optimize(graph, {.trust_loops = graph.constraints.size() % 2 == 0}); },
      file->graph);
  const std::string written = FormatG2o(*file);
  CHECK(ParseG2o(written, "written.g2o").ok());
  return true;
}

std::vector<std::string> G2oSeeds() {
  const std::string plane = " 1 0 2.1 50 0 0 50 0 100\n";
  const std::string space = " 1 0 0 0 0 0.6 0.8 9 0 0 0 0 0 9 0 0 0 0 9 0 0 0 9 0 0 9 0 9\n";
  return {"VERTEX_SE2 0 0 0 0\nVERTEX_SE2 1 1 0 2\nFIX 0\nEDGE_SE2 0 1" + plane + "EDGE_SE2 1 2" +
              plane + "EDGE_SE2 2 0" + plane,
          "VERTEX_SE3:QUAT 4 0 0 0 0 0 0 1\nEDGE_SE3:QUAT 4 5" + space + "EDGE_SE3:QUAT 5 6" +
              space + "EDGE_SE3:QUAT 4 6" + space};
}

}  // namespace

Target Texts() { return {RunText, TextSeeds}; }
Target G2o() { return {RunG2o, G2oSeeds}; }

}  // namespace voxhub::fuzz
