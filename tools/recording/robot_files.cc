#include "tools/recording/robot_files.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <set>

#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "server/kinematics/urdf.h"
#include "tools/recording/mesh_file.h"
#include "tools/recording/text.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;

std::optional<fs::path> FindMesh(const fs::path& folder, const std::string& name) {
  const std::vector<std::string> parts =
      absl::StrSplit(name, absl::ByAnyChar("/\\"), absl::SkipEmpty());
  std::optional<fs::path> found;
  fs::path end;
  for (size_t i = parts.size(); i-- > 0 && parts[i] != "..";) {
    end = end.empty() ? fs::path(parts[i]) : parts[i] / end;
    if (std::error_code error; fs::is_regular_file(folder / end, error)) found = end;
  }
  return found;
}

// A spreadsheet may have changed the case of a header.
std::string AsSpelledIn(const KinematicTree& tree, const std::string& name) {
  const auto is_like = [&name](const Joint& joint) {
    return absl::EqualsIgnoreCase(joint.name, name);
  };
  if (tree.FindJoint(name).ok() || std::ranges::count_if(tree.joints, is_like) != 1) return name;
  return std::ranges::find_if(tree.joints, is_like)->name;
}

}  // namespace

absl::StatusOr<RobotFiles> RobotFiles::Read(const fs::path& urdf, const Warn& warn) {
  // Half of what a server takes.
  constexpr size_t kMaxVisualTriangles = 150'000;
  RobotFiles robot;
  ASSIGN_OR_RETURN(robot.urdf, ReadText(urdf));
  ASSIGN_OR_RETURN(robot.tree, Within(urdf.string(), ParseUrdf(robot.urdf)));
  std::set<std::string> tried;
  const auto add = [&](std::vector<Shape> Link::*shapes, size_t max_triangles) {
    for (const Link& link : robot.tree.links) {
      for (const Shape& shape : link.*shapes) {
        if (shape.kind != Shape::Kind::kMesh || !tried.insert(shape.mesh).second) continue;
        const std::optional<fs::path> file = FindMesh(urdf.parent_path(), shape.mesh);
        if (!file) continue;
        absl::StatusOr<client::LinkMesh> mesh = ReadMesh(urdf.parent_path() / *file);
        if (!mesh.ok()) warn(std::string(mesh.status().message()));
        if (!mesh.ok() || mesh->triangles.size() > max_triangles) continue;
        max_triangles -= mesh->triangles.size();
        robot.meshes.push_back(*std::move(mesh));
        robot.meshes.back().name = shape.mesh;
        robot.mesh_files.push_back(*file);
      }
    }
  };
  add(&Link::collisions, SIZE_MAX);
  // Those that are too fine are left out, and their links have their shapes for collisions.
  add(&Link::visuals, kMaxVisualTriangles);
  return robot;
}

absl::Status RobotFiles::Fit(JointTable& table, const std::string& name,
                             const std::vector<int>& links, const Warn& warn) const {
  std::vector<std::optional<int>> places;
  absl::Status unknown;
  for (std::string& joint : table.names) {
    joint = AsSpelledIn(tree, joint);
    const absl::StatusOr<std::optional<int>> place = Within(name, tree.FindJoint(joint));
    unknown.Update(place.status());
    places.push_back(place.value_or(std::nullopt));
  }
  for (const int link : links) {
    for (const int joint : tree.JointsAbove(link)) {
      const size_t column = std::ranges::find(places, std::optional(joint)) - places.begin();
      const auto has_it = [column](const JointTable::Row& row) {
        return !std::isnan(row.positions[column]);
      };
      if (column < places.size() && std::ranges::any_of(table.rows, has_it)) continue;
      RETURN_IF_ERROR(unknown);
      return Invalid(name, " has no numbers for joint '", tree.joints[joint].name,
                     "', which carries a camera");
    }
  }
  if (!unknown.ok()) warn(absl::StrCat(unknown.message(), "; such columns are ignored"));

  std::vector<absl::Status> faults;
  std::erase_if(table.rows, [&](const JointTable::Row& row) {
    absl::Status status;
    for (size_t i = 0; i < places.size(); ++i) {
      if (const std::optional<int>& place = places[i]; place && !std::isnan(row.positions[i]))
        status.Update(Within(row.where, tree.joints[*place].Check(row.positions[i])));
    }
    if (!status.ok()) faults.push_back(status);
    return !status.ok();
  });
  if (faults.size() >= table.rows.size()) return faults.front();
  for (const absl::Status& fault : faults)
    warn(absl::StrCat(fault.message(), "; the line is skipped"));
  for (JointTable::Row& row : table.rows) {
    for (size_t i = 0; i < places.size(); ++i)
      row.positions[i] = places[i] ? row.positions[i] : NAN;
  }
  return absl::OkStatus();
}

}  // namespace voxhub
