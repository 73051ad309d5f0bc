#include "tools/recording/poses_source.h"

#include <algorithm>
#include <span>

#include "proto/wire.h"
#include "tools/recording/files.h"
#include "tools/recording/text.h"
#include "tools/recording/yaml_file.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;

// A pose that could not be read still has its place among the others.
using UnstampedPoses = std::vector<absl::StatusOr<Eigen::Isometry3d>>;

std::vector<fs::path> PoseFilesIn(const fs::path& folder, const char* ending = ".pose.txt") {
  std::vector<fs::path> paths = ListFolder(folder);
  std::erase_if(paths,
                [ending](const fs::path& path) { return !LowerName(path).ends_with(ending); });
  return paths;
}

// Takes three or four rows, one after the other, or the four columns.
absl::StatusOr<Eigen::Isometry3d> PoseFromMatrix(std::span<const double> numbers) {
  if (numbers.size() != 12 && numbers.size() != 16)
    return Invalid("the matrix of a pose is 12 or 16 numbers, and there are ", numbers.size());
  Eigen::Matrix4d matrix = Eigen::Matrix4d::Identity();
  for (int i = 0; i < std::ssize(numbers); ++i) matrix(i / 4, i % 4) = numbers[i];
  if (!matrix.bottomLeftCorner<1, 3>().isZero(1e-9)) matrix.transposeInPlace();
  const Eigen::Matrix3d rotation = matrix.topLeftCorner<3, 3>();
  if (!matrix.allFinite() || !rotation.isUnitary(0.01) || rotation.determinant() < 0 ||
      !matrix.row(3).isApprox(Eigen::RowVector4d::UnitW(), 1e-6))
    return Invalid("this is not the matrix of a rigid motion");
  return CheckedPose(matrix.topRightCorner<3, 1>(), Eigen::Quaterniond(rotation).normalized());
}

std::vector<double> NumbersOf(absl::string_view text) {
  const char separator = SplitStamp({"", std::string(text)}).second.separator;
  return ParseNumbers(text, separator).value_or(std::vector<double>());
}

absl::StatusOr<Eigen::Isometry3d> PoseFromLines(std::span<const TableLine> lines) {
  std::vector<double> numbers;
  for (const TableLine& line : lines)
    std::ranges::copy(NumbersOf(line.text), std::back_inserter(numbers));
  return Within(lines.front().where, PoseFromMatrix(numbers));
}

// Returns nothing if the lines are no matrices, or start with stamps.
UnstampedPoses MatricesIn(std::span<const TableLine> lines) {
  // These are the lines of each pose and of those before its matrix: as in KITTI and Replica, as
  // stacked matrices, and as in Open3D's log.
  constexpr std::pair<size_t, size_t> kBlocks[] = {{1, 0}, {4, 0}, {5, 1}, {3, 0}};
  for (const auto& [size, skipped] : kBlocks) {
    UnstampedPoses poses;
    for (size_t i = 0; i + size <= lines.size(); i += size)
      poses.push_back(PoseFromLines(lines.subspan(i + skipped, size - skipped)));
    if (2 * std::ranges::count_if(poses, [](const auto& pose) { return pose.ok(); }) >
        std::ssize(poses))
      return poses;
  }
  return {};
}

absl::StatusOr<UnstampedPoses> ParseOpen3dTrajectory(const YAML::Node& root) {
  if (!root.IsMap() || !root["parameters"])
    return InvalidAt(root.Mark(), "there are no `parameters`, as Open3D's trajectories have");
  UnstampedPoses poses;
  for (const YAML::Node& camera : root["parameters"]) {
    ASSIGN_OR_RETURN(std::vector<double> numbers, NumbersAt(camera, "extrinsic"));
    if (numbers.size() == 16) Eigen::Matrix4d::Map(numbers.data()).transposeInPlace();
    const absl::StatusOr<Eigen::Isometry3d> camera_T_map = PoseFromMatrix(numbers);
    poses.push_back(camera_T_map.ok() ? camera_T_map->inverse() : camera_T_map);
  }
  return poses;
}

// `stamps_ns` has one for each pose, or none.
absl::StatusOr<Trajectory> Stamped(const UnstampedPoses& poses, std::vector<int64_t> stamps_ns,
                                   const fs::path& path, const Recording* recording,
                                   const Warn& warn) {
  const bool is_timed = recording != nullptr && !recording->counts_frames;
  const bool are_numbers =
      std::ranges::all_of(stamps_ns, [](int64_t ns) { return ns % kNsPerS == 0; });
  if (recording != nullptr && recording->frames.size() == poses.size() &&
      (stamps_ns.empty() || (is_timed && are_numbers))) {
    stamps_ns.clear();
    for (const RecordedFrame& frame : recording->frames)
      stamps_ns.push_back(recording->FileStamp(frame.depth.stamp_ns));
  } else if (stamps_ns.empty() && is_timed) {
    return Invalid(path.string(), " has ", poses.size(),
                   " poses with no stamps, and the recording ", recording->frames.size(),
                   " frames; give one for each frame, or start each line with its stamp");
  }
  Trajectory trajectory;
  for (size_t i = 0; i < poses.size(); ++i) {
    if (!poses[i].ok()) warn(absl::StrCat(poses[i].status().message(), "; the pose is skipped"));
    if (poses[i].ok())
      trajectory.push_back(
          {stamps_ns.empty() ? static_cast<int64_t>(i) * kNsPerS : stamps_ns[i], *poses[i]});
  }
  if (trajectory.empty())
    return Invalid(path.string(), " holds no pose, such as a matrix in frame-000000.pose.txt");
  return trajectory;
}

absl::StatusOr<Trajectory> ReadPoseFolder(const fs::path& folder, const Warn& warn,
                                          const Recording* recording) {
  std::vector<fs::path> paths = PoseFilesIn(folder);
  if (paths.empty()) paths = PoseFilesIn(folder, ".txt");
  ASSIGN_OR_RETURN(const std::vector<ImageFile> files,
                   ByNumber(NumbersInNames(paths, warn), warn,
                            recording != nullptr ? recording->stamp_unit : StampUnit()));
  UnstampedPoses poses;
  std::vector<int64_t> stamps_ns;
  for (const ImageFile& file : files) {
    const std::vector<TableLine> lines =
        SplitTable(ReadText(file.path).value_or(""), file.path).lines;
    poses.push_back(lines.empty() ? Invalid(file.label, " has no numbers") : PoseFromLines(lines));
    stamps_ns.push_back(file.stamp_ns);
  }
  return Stamped(poses, stamps_ns, folder, recording, warn);
}

absl::StatusOr<StampedPose> StampedMatrixOf(const TableRow& row) {
  ASSIGN_OR_RETURN(const std::vector<double> numbers, ParseNumbers(row.rest, row.separator));
  ASSIGN_OR_RETURN(const Eigen::Isometry3d pose, PoseFromMatrix(numbers));
  return StampedPose{row.stamp_ns, pose};
}

}  // namespace

absl::StatusOr<Trajectory> ReadPoses(const fs::path& path, const Warn& warn,
                                     const Recording* recording) {
  if (std::error_code ignored; fs::is_directory(path, ignored))
    return ReadPoseFolder(path, warn, recording);
  ASSIGN_OR_RETURN(const std::string text, ReadText(path));
  if (LowerName(path).ends_with(".json")) {
    ASSIGN_OR_RETURN(const UnstampedPoses poses,
                     ParseYaml(text, path.string(), ParseOpen3dTrajectory));
    return Stamped(poses, {}, path, recording, warn);
  }
  const Table table = SplitTable(text, path.string());
  if (const UnstampedPoses poses = MatricesIn(table.lines); !poses.empty())
    return Stamped(poses, {}, path, recording, warn);
  const StampUnit unit = recording != nullptr ? recording->stamp_unit : StampUnit();
  if (table.lines.empty() ||
      !StampedMatrixOf(SplitStamp(table.lines[table.lines.size() / 2]).second).ok())
    return ReadTrajectory(path, warn, unit);
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ParseTable(table, path.string(), warn, unit));
  return ParseRecords<StampedPose>(rows, StampedMatrixOf, warn);
}

std::optional<fs::path> FindGroundTruth(const fs::path& folder) {
  if (Exists(folder / "groundtruth.txt")) return folder / "groundtruth.txt";
  for (const fs::path& path : ListFolder(folder)) {
    if (LowerName(path).ends_with(".gt.freiburg")) return path;
    if (LowerName(path).ends_with(".pose.txt")) return folder;
    if (LowerName(path).starts_with("seq-") && !PoseFilesIn(path).empty()) return path;
  }
  return std::nullopt;
}

}  // namespace voxhub
