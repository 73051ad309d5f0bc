#include "server/kinematics/link_geometry.h"

#include <algorithm>

#include "absl/strings/escaping.h"
#include "absl/strings/str_join.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

using Eigen::Vector3d;
using Eigen::Vector3f;

constexpr int kMaxMeshUses = 256;
constexpr size_t kMaxTriangles = 600'000;  // A mesh counts for each use.
constexpr float kMaxMeshM = 20;
// About that of an arm that shares a table with people.
constexpr double kStandInRadiusM = 0.07;

// Of a point that lies `beyond` three faces at right angles, whose normals are the columns.
ClosestPoint ClosestPointToCorner(const Vector3f& beyond, const Eigen::Matrix3f& faces) {
  int face = 0;
  if (beyond.maxCoeff(&face) <= 0) return {beyond[face], faces.col(face)};
  const Vector3f away = faces * beyond.cwiseMax(0);
  return {away.norm(), away.normalized()};
}

// One towards each child, or a ball if there is none.
std::vector<Shape> StandInsFor(int link, const KinematicTree& tree) {
  std::vector<Vector3d> ends;
  for (const Link& child : tree.links) {
    if (child.parent == link) ends.emplace_back(child.parent_T_rest.translation());
  }
  if (ends.empty()) ends.emplace_back(Vector3d::Zero());
  std::vector<Shape> shapes;
  for (const Vector3d& end : ends) {
    Shape& shape = shapes.emplace_back(Shape{
        .kind = Shape::Kind::kCapsule, .size = {kStandInRadiusM, kStandInRadiusM, end.norm() / 2}});
    const Vector3d along = end.isZero() ? Vector3d::UnitZ() : end.normalized();
    shape.link_T_shape.linear() << along.unitOrthogonal(), along.cross(along.unitOrthogonal()),
        along;
    shape.link_T_shape.translation() = end / 2;
  }
  return shapes;
}

absl::StatusOr<std::shared_ptr<const MeshSdf>> FieldOf(const TriangleMesh& mesh,
                                                       const Shape& shape) {
  const TriangleMesh scaled = Scaled(mesh, shape);
  if (std::ranges::all_of(scaled.vertices, [](const Vector3f& v) { return v.norm() < kMaxMeshM; }))
    return std::make_shared<const MeshSdf>(scaled);
  return Invalid("mesh '", shape.mesh.substr(0, 200), "' holds NaN or reaches over ", kMaxMeshM,
                 " m; one in millimetres needs scale=\"0.001 0.001 0.001\" in the URDF");
}

}  // namespace

TriangleMesh Scaled(TriangleMesh mesh, const Shape& shape) {
  for (Vector3f& vertex : mesh.vertices) vertex.array() *= shape.size.array().cast<float>();
  return mesh;
}

ClosestPoint LinkGeometry::Part::At(const Vector3f& point) const {
  const Vector3f size = shape.size.cast<float>();
  const auto sign = [](float x) { return std::copysign(1.0f, x); };
  switch (shape.kind) {
    case Shape::Kind::kBox:
      return ClosestPointToCorner(point.cwiseAbs() - size, point.unaryExpr(sign).asDiagonal());
    case Shape::Kind::kCylinder: {
      const Vector3f radial(point.x(), point.y(), 0);
      Eigen::Matrix3f faces;
      faces << radial.normalized(), Vector3f::Zero(), sign(point.z()) * Vector3f::UnitZ();
      return ClosestPointToCorner(
          {radial.norm() - size.x(), -kMaxMeshM, std::abs(point.z()) - size.z()}, faces);
    }
    case Shape::Kind::kCapsule: {
      const Vector3f away = point - std::clamp(point.z(), -size.z(), size.z()) * Vector3f::UnitZ();
      return {away.norm() - size.x(), away.normalized()};
    }
    case Shape::Kind::kMesh: break;
  }
  return field->At(point);
}

Eigen::AlignedBox3f LinkGeometry::Part::Bounds() const {
  if (field) return field->bounds();
  Vector3f half = shape.size.cast<float>();
  if (shape.kind == Shape::Kind::kCapsule) half.z() += half.x();
  return {-half, half};
}

absl::StatusOr<LinkGeometry> LinkGeometry::Of(const KinematicTree& tree, const Meshes& meshes) {
  constexpr size_t kMaxNamed = 12;
  const auto is_missing = [&meshes](const Shape& shape) {
    return shape.kind == Shape::Kind::kMesh && !meshes.contains(shape.mesh);
  };
  LinkGeometry geometry;
  std::vector<std::string> missing;
  int mesh_uses = 0;
  size_t triangle_count = 0;
  for (int i = 0; i < std::ssize(tree.links); ++i) {
    const Link& link = tree.links[i];
    const bool visible = link.collisions.empty() ||
                         (!link.visuals.empty() && std::ranges::none_of(link.visuals, is_missing));
    const std::vector<Shape>& shapes = visible ? link.visuals : link.collisions;
    for (const Shape& shape : shapes) {
      if (is_missing(shape)) {
        missing.push_back(
            missing.size() < kMaxNamed
                ? absl::StrCat(absl::CHexEscape(shape.mesh.substr(0, 200)), " of ", link.name)
                : "...");
        continue;
      }
      Part& part = geometry.parts.emplace_back(Part{i, shape});
      if (shape.kind != Shape::Kind::kMesh) continue;
      triangle_count += meshes.at(shape.mesh).triangles.size();
      if (++mesh_uses > kMaxMeshUses || triangle_count > kMaxTriangles)
        return Invalid("the links use meshes over ", kMaxMeshUses, " times, or over ",
                       kMaxTriangles, " triangles");
      ASSIGN_OR_RETURN(part.field, FieldOf(meshes.at(shape.mesh), shape));
    }
    if (std::ranges::none_of(shapes, is_missing)) continue;
    for (const Shape& shape : StandInsFor(i, tree))
      geometry.parts.push_back({i, shape, nullptr, true});
  }
  missing.resize(std::min(missing.size(), kMaxNamed + 1));
  if (!missing.empty()) {
    geometry.complaint = absl::StrCat(
        "meshes are missing, so their links are not tracked and only roughly kept out of the map: ",
        absl::StrJoin(missing, ", "));
  }
  return geometry;
}

}  // namespace voxhub
