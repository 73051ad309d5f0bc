#include "tools/recording/camera_file.h"

#include <cmath>
#include <map>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "tools/recording/files.h"
#include "tools/recording/matrix_file.h"
#include "tools/recording/table.h"
#include "tools/recording/text.h"
#include "tools/recording/yaml_file.h"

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

// This stands for the entries of one mapping, by their keys in lower case. Keys with dots, as
// ORB-SLAM has them, count as nested.
class Section {
 public:
  using Keys = std::initializer_list<const char*>;

  void Add(const std::string& key, const YAML::Node& parent, const std::string& name) {
    entries_.try_emplace(key, parent, name);
  }
  // Takes the entries that it lacks.
  void Inherit(const Section& other) {
    entries_.insert(other.entries_.begin(), other.entries_.end());
  }

  bool Has(Keys keys) const { return Find(keys) != nullptr; }
  std::string Text(Keys keys) const {
    const Entry* entry = Find(keys);
    return entry != nullptr ? absl::AsciiStrToLower(entry->first[entry->second].Scalar()) : "";
  }
  absl::StatusOr<double> Number(Keys keys) const {
    const Entry* entry = Find(keys);
    return entry != nullptr ? NumberAt(entry->first, entry->second)
                            : InvalidAt(mark(), "there is no ", *keys.begin());
  }
  // A matrix may be a list, a list of rows, or have its numbers under `data`.
  absl::StatusOr<std::vector<double>> Numbers(Keys keys) const {
    const auto& [parent, name] = *Find(keys);
    const YAML::Node node = parent[name];
    if (node.IsMap()) return NumbersAt(node, "data");
    if (!node.IsSequence() || node.size() == 0 || !node[0].IsSequence())
      return NumbersAt(parent, name);
    YAML::Node flat;
    for (const YAML::Node& row : node) {
      for (const YAML::Node& number : row) flat[name].push_back(number);
    }
    return NumbersAt(flat, name);
  }
  YAML::Mark mark() const { return entries_.begin()->second.first.Mark(); }

 private:
  using Entry = std::pair<const YAML::Node, const std::string>;

  const Entry* Find(Keys keys) const {
    for (const char* key : keys) {
      if (const auto found = entries_.find(key); found != entries_.end()) return &found->second;
    }
    return nullptr;
  }

  std::map<std::string, Entry> entries_;
};
using Sections = std::map<std::string, Section>;

// These are the names that ROS, OpenCV, Open3D, Kalibr, ORB-SLAM, RealSense and Replica use.
constexpr Section::Keys kMatrixKeys = {"camera_matrix", "intrinsic_matrix", "k", "intrinsics"};
constexpr Section::Keys kWidthKeys = {"width", "image_width", "w"};
constexpr Section::Keys kHeightKeys = {"height", "image_height", "h"};
constexpr Section::Keys kDistortionKeys = {"distortion_coefficients", "d", "distortion_coeffs",
                                           "coeffs"};
constexpr Section::Keys kModelKeys = {"distortion_model", "model", "type"};
constexpr Section::Keys kScaleKeys = {"depth_scale", "depthmapfactor", "png_depth_scale", "scale"};

// Aliases could make a small file stand for a huge tree, so `budget` counts the entries down.
void Gather(const YAML::Node& parent, const std::string& prefix, Sections& sections, int& budget) {
  for (const auto& entry : parent) {
    if (--budget < 0) return;
    const std::string name = entry.first.Scalar();
    const std::string path = absl::StrCat(prefix, ".", absl::AsciiStrToLower(name));
    if (entry.second.IsMap() && !entry.second["data"]) {
      if (std::ranges::count(path, '.') < 8) Gather(entry.second, path, sections, budget);
    } else {
      sections[path.substr(0, path.rfind('.'))].Add(path.substr(path.rfind('.') + 1), parent, name);
    }
  }
}

absl::StatusOr<client::Camera> PinholeIn(const Section& section) {
  if (!section.Has(kMatrixKeys)) {
    client::Camera camera;
    ASSIGN_OR_RETURN(camera.fx, section.Number({"fx"}));
    ASSIGN_OR_RETURN(camera.fy, section.Number({"fy"}));
    ASSIGN_OR_RETURN(camera.cx, section.Number({"cx", "ppx"}));
    ASSIGN_OR_RETURN(camera.cy, section.Number({"cy", "ppy"}));
    return camera;
  }
  ASSIGN_OR_RETURN(const std::vector<double> k, section.Numbers(kMatrixKeys));
  if (k.size() == 4) return client::Camera{0, 0, k[0], k[1], k[2], k[3]};
  if (k.size() != 9)
    return InvalidAt(section.mark(), "the camera has ", k.size(),
                     " numbers; a pinhole's matrix needs 9, or fx fy cx cy");
  const absl::StatusOr<client::Camera> camera = CameraOf(Eigen::Matrix3d(k.data()).transpose());
  return camera.ok() ? camera : InvalidAt(section.mark(), camera.status().message());
}

absl::StatusOr<client::Lens> LensIn(const Section& section) {
  const std::string model = section.Text(kModelKeys);
  const auto is = [&model](const char* word) { return absl::StrContains(model, word); };
  const bool is_fisheye = is("equi") || is("fisheye") || is("kannala");
  client::Lens lens;
  if (section.Has(kDistortionKeys)) {
    ASSIGN_OR_RETURN(lens.coefficients, section.Numbers(kDistortionKeys));
  }
  for (const char* key : {"k1", "k2", is_fisheye ? "k3" : "p1", is_fisheye ? "k4" : "p2", "k3"}) {
    if (!section.Has({key}) || (is_fisheye && lens.coefficients.size() == 4)) break;
    ASSIGN_OR_RETURN(lens.coefficients.emplace_back(), section.Number({key}));
  }
  while (!lens.coefficients.empty() && lens.coefficients.back() == 0) lens.coefficients.pop_back();
  if (is_fisheye) lens.model = client::Lens::Model::kEquidistant;
  const bool is_known = is_fisheye || model.empty() || is("plumb") || is("rad") || is("rational") ||
                        is("brown") || is("pinhole");
  if (!is_known && !lens.coefficients.empty())
    return InvalidAt(section.mark(), "there is no distortion_model '", model.substr(0, 40),
                     "'; the choices are equidistant, plumb_bob, rational_polynomial");
  return lens;
}

absl::StatusOr<CameraFile> CameraIn(const Section& section) {
  CameraFile file;
  ASSIGN_OR_RETURN(file.camera, PinholeIn(section));
  ASSIGN_OR_RETURN(file.lens, LensIn(section));
  std::vector<double> size = {0, 0};
  if (section.Has({"resolution"})) {
    ASSIGN_OR_RETURN(size, section.Numbers({"resolution"}));
  } else if (section.Has(kWidthKeys)) {
    ASSIGN_OR_RETURN(size[0], section.Number(kWidthKeys));
    ASSIGN_OR_RETURN(size[1], section.Number(kHeightKeys));
  }
  if (size.size() != 2 ||
      !std::ranges::all_of(size, [](double side) { return side >= 0 && side <= UINT16_MAX; }))
    return InvalidAt(section.mark(), "the size must be two numbers of pixels");
  file.camera.width = static_cast<int>(size[0]);
  file.camera.height = static_cast<int>(size[1]);
  if (section.Has(kScaleKeys)) {
    ASSIGN_OR_RETURN(const double scale, section.Number(kScaleKeys));
    // RealSense gives the metres in a unit. ORB-SLAM gives 1 for floats in metres.
    if (scale > 0 && scale != 1)
      file.depth_units_per_m = scale < 1 ? std::round(100 / scale) / 100 : scale;
  }
  return file;
}

absl::StatusOr<CameraFile> ParseCameras(const YAML::Node& root) {
  Sections sections;
  int budget = 10'000;
  if (root.IsMap()) Gather(root, "", sections, budget);
  const auto is_camera = [](const Section& section) {
    return section.Has(kMatrixKeys) || section.Has({"fx"});
  };
  std::vector<std::string> names;
  for (const auto& [name, section] : sections) {
    if (is_camera(section)) names.push_back(name);
  }
  if (names.empty())
    return InvalidAt(root.Mark(), "there is no camera_matrix, intrinsics, k or fx");
  auto chosen = std::ranges::find_if(names, [&sections](const std::string& name) {
    return absl::StrContains(name + sections[name].Text({"rostopic"}), "depth");
  });
  // The first camera of a rig is the one that depth is measured from.
  if (chosen == names.end() && (names.size() == 1 || names[0] == ".cam0" || names[0] == ".camera1"))
    chosen = names.begin();
  if (chosen == names.end())
    return InvalidAt(root.Mark(), "it describes the cameras ", absl::StrJoin(names, ", "),
                     "; keep only the depth's, or give --intrinsics \"fx fy cx cy\"");
  Section section = sections[*chosen];
  for (const char* shared : {".camera", ".rgbd", ""}) {
    if (!is_camera(sections[shared])) section.Inherit(sections[shared]);
  }
  return CameraIn(section);
}

bool IsYamlOrJson(const fs::path& path) {
  const std::string extension = fs::path(LowerName(path)).extension();
  return extension == ".yaml" || extension == ".yml" || extension == ".json";
}

bool IsCameraFile(const fs::path& path) {
  const std::string name = LowerName(path);
  if (!IsYamlOrJson(path)) return name.ends_with("intrinsics.txt") || name == "intrinsic_depth.txt";
  // One that is damaged is still to be found, so that its fault is named.
  const std::string text = ReadText(path).value_or("");
  return !absl::StrContains(text, "\"extrinsic\"") &&
         (absl::StrContains(text, "intrinsic_matrix") || absl::StrContains(text, "camera_matrix") ||
          ReadCameraFile(path).ok());
}

}  // namespace

absl::StatusOr<CameraFile> ReadCameraFile(const fs::path& path) {
  ASSIGN_OR_RETURN(const std::string text, ReadText(path));
  const std::vector<TableLine> lines = SplitTable(text, "").lines;
  const auto has_key = [](const TableLine& line) { return absl::StrContains(line.text, ':'); };
  if (IsYamlOrJson(path) || lines.empty() || std::ranges::any_of(lines, has_key)) {
    // OpenCV reads a key that has no space after its colon, and ORB-SLAM's files have such.
    std::vector<std::string> spaced = absl::StrSplit(text, '\n');
    for (std::string& line : spaced) {
      const size_t colon = line.find_first_of(": \"");
      if (colon != std::string::npos && line[colon] == ':' && absl::ascii_isalpha(line[0]))
        line.insert(colon + 1, " ");
    }
    return ParseYaml(absl::StrJoin(spaced, "\n"), path.string(), ParseCameras);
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
  // 3DMatch, Replica and ScanNet keep it here.
  for (const char* name :
       {"../camera-intrinsics.txt", "../cam_params.json", "intrinsic/intrinsic_depth.txt"}) {
    if (found.empty() && Exists(folder / name)) return folder / name;
  }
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
