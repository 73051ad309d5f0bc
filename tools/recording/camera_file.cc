#include "tools/recording/camera_file.h"

#include "absl/strings/match.h"
#include "absl/strings/str_join.h"
#include "tools/recording/files.h"
#include "tools/recording/lens_yaml.h"
#include "tools/recording/matrix_file.h"
#include "tools/recording/text.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;

// It may be transposed, as Open3D has it.
absl::StatusOr<client::Camera> CameraOf(Eigen::Matrix3d k) {
  if (k(0, 2) == 0 && k(1, 2) == 0) k.transposeInPlace();
  if (k.row(2) != Eigen::RowVector3d(0, 0, 1))
    return Invalid("a camera's matrix is fx 0 cx, 0 fy cy, 0 0 1");
  return client::Camera{0, 0, k(0, 0), k(1, 1), k(0, 2), k(1, 2)};
}

// `prefix` is that of the keys of the size.
absl::StatusOr<client::Camera> CameraAt(const YAML::Node& root, const std::string& prefix,
                                        const YAML::Node& parent, const std::string& key) {
  ASSIGN_OR_RETURN(const std::vector<double> k, NumbersAt(parent, key));
  if (k.size() != 9)
    return InvalidAt(parent[key].Mark(), key, " has ", k.size(), " numbers; it needs 9");
  absl::StatusOr<client::Camera> camera = CameraOf(Eigen::Matrix3d(k.data()).transpose());
  if (!camera.ok()) return InvalidAt(parent[key].Mark(), camera.status().message());
  ASSIGN_OR_RETURN(camera->width, PixelsAt(root, prefix + "width"));
  ASSIGN_OR_RETURN(camera->height, PixelsAt(root, prefix + "height"));
  return camera;
}

absl::StatusOr<CameraFile> ParseOpen3d(const YAML::Node& root) {
  CameraFile file;
  ASSIGN_OR_RETURN(file.camera, CameraAt(root, "", root, "intrinsic_matrix"));
  if (root["depth_scale"]) {
    ASSIGN_OR_RETURN(file.depth_units_per_m, NumberAt(root, "depth_scale"));
  }
  return file;
}

absl::StatusOr<CameraFile> ParseRos(const YAML::Node& root) {
  if (!root["camera_matrix"]) return InvalidAt(root.Mark(), "there is no camera_matrix");
  CameraFile file;
  ASSIGN_OR_RETURN(file.camera, CameraAt(root, "image_", root["camera_matrix"], "data"));
  if (const YAML::Node distortion = root["distortion_coefficients"]) {
    ASSIGN_OR_RETURN(const std::vector<double> coefficients, NumbersAt(distortion, "data"));
    ASSIGN_OR_RETURN(file.lens, LensAt(root, coefficients));
  }
  return file;
}

bool IsYaml(const fs::path& path) {
  return LowerName(path).ends_with(".yaml") || LowerName(path).ends_with(".yml");
}
bool IsJson(const fs::path& path) { return LowerName(path).ends_with(".json"); }

bool IsCameraFile(const fs::path& path) {
  if (!IsYaml(path) && !IsJson(path)) return LowerName(path).ends_with("intrinsics.txt");
  return absl::StrContains(ReadText(path).value_or(""),
                           IsJson(path) ? "intrinsic_matrix" : "camera_matrix");
}

}  // namespace

absl::StatusOr<CameraFile> ReadCameraFile(const fs::path& path) {
  if (IsYaml(path) || IsJson(path)) {
    ASSIGN_OR_RETURN(const std::string text, ReadText(path));
    return ParseYaml(text, path.string(), IsJson(path) ? ParseOpen3d : ParseRos);
  }
  ASSIGN_OR_RETURN(const Eigen::MatrixXd matrix, ReadMatrix(path));
  ASSIGN_OR_RETURN(const client::Camera camera,
                   Within(path.string(), CameraOf(matrix.topLeftCorner<3, 3>())));
  return CameraFile{camera};
}

absl::StatusOr<std::optional<fs::path>> FindCameraFile(const fs::path& folder) {
  std::vector<std::string> found;
  for (const fs::path& path : ListFolder(folder)) {
    if (IsCameraFile(path)) found.push_back(path);
  }
  if (const fs::path above = folder / "../camera-intrinsics.txt"; found.empty() && Exists(above))
    return above;
  if (found.empty()) return std::nullopt;
  const auto names_depth = [](const std::string& path) {
    return absl::StrContains(LowerName(path), "depth");
  };
  if (found.size() == 1) return found.front();
  if (std::ranges::count_if(found, names_depth) == 1)
    return *std::ranges::find_if(found, names_depth);
  return Invalid("each of ", absl::StrJoin(found, ", "),
                 " describes a camera; name the depth's with --intrinsics FILE");
}

}  // namespace voxhub
