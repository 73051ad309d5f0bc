// A URDF with its meshes, and joint states that fit it.
#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/kinematics/kinematic_tree.h"
#include "tools/recording/joints_file.h"
#include "voxhub/articulation.h"

namespace voxhub {

struct RobotFiles {
  // A mesh is looked for within the URDF's folder alone, by the longest end of its path that is
  // there. Those that are missing are left for the server to name.
  static absl::StatusOr<RobotFiles> Read(const std::filesystem::path& urdf, const Warn& warn);

  // Refuses a table that lacks a joint above one of `links`, or is mostly beyond the limits. Takes
  // out unknown joints and other such rows, with a warning. `name` is its file's.
  absl::Status Fit(JointTable& table, const std::string& name, const std::vector<int>& links,
                   const Warn& warn) const;

  std::string urdf;
  KinematicTree tree;
  std::vector<client::LinkMesh> meshes;
  std::vector<std::filesystem::path> mesh_files;  // From the URDF's folder.
};

}  // namespace voxhub
