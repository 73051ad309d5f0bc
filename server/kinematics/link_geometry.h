#pragma once

#include <Eigen/Geometry>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/kinematics/kinematic_tree.h"
#include "server/kinematics/mesh_sdf.h"

namespace voxhub {

// By the names that the URDF has for them.
using Meshes = std::map<std::string, TriangleMesh>;

// The outside of a robot. A link has its visual shapes if all are at hand, or else those for
// collisions.
struct LinkGeometry {
  struct Part {
    // Both in the part's frame.
    ClosestPoint At(const Eigen::Vector3f& point) const;
    Eigen::AlignedBox3f Bounds() const;

    int link = 0;
    Shape shape;
    std::shared_ptr<const MeshSdf> field;  // Of a mesh.
    // For a mesh that is missing: a capsule along the link's bone, good only for masking.
    bool stands_in = false;
  };

  static absl::StatusOr<LinkGeometry> Of(const KinematicTree& tree, const Meshes& meshes);

  std::vector<Part> parts;
  // Names the meshes that are missing, if any are.
  std::string complaint;
};

// As the shape has it, in metres.
TriangleMesh Scaled(TriangleMesh mesh, const Shape& shape);

}  // namespace voxhub
