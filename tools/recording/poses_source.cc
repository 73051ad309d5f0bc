#include "tools/recording/poses_source.h"

#include <algorithm>

#include "tools/recording/files.h"
#include "tools/recording/listing.h"
#include "tools/recording/matrix_file.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;

std::vector<fs::path> PoseFilesIn(const fs::path& folder) {
  std::vector<fs::path> paths = ListFolder(folder);
  std::erase_if(paths,
                [](const fs::path& path) { return !LowerName(path).ends_with(".pose.txt"); });
  return paths;
}

absl::StatusOr<Eigen::Isometry3d> ReadPoseMatrix(const fs::path& path) {
  ASSIGN_OR_RETURN(const Eigen::MatrixXd matrix, ReadMatrix(path));
  const Eigen::Matrix3d rotation = matrix.topLeftCorner<3, 3>();
  if (matrix.rows() != 4 || !rotation.isUnitary(0.01) || rotation.determinant() < 0)
    return Invalid(path.string(), " is not the 4x4 matrix of a rigid motion");
  return Eigen::Translation3d(matrix.topRightCorner<3, 1>()) *
         Eigen::Quaterniond(rotation).normalized();
}

}  // namespace

absl::StatusOr<Trajectory> ReadPoses(const fs::path& path, const Warn& warn) {
  if (std::error_code ignored; !fs::is_directory(path, ignored)) return ReadTrajectory(path, warn);
  ASSIGN_OR_RETURN(const std::vector<ImageFile> files, ByNumber(PoseFilesIn(path), warn));
  Trajectory poses;
  for (const ImageFile& file : files) {
    const absl::StatusOr<Eigen::Isometry3d> pose = ReadPoseMatrix(file.path);
    pose.ok() ? poses.push_back({file.stamp_ns, *pose})
              : warn(absl::StrCat(pose.status().message(), "; the pose is skipped"));
  }
  if (poses.empty())
    return Invalid(path.string(), " holds no pose in a file like frame-000000.pose.txt");
  return poses;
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
