#include <openvdb/tools/MeshToVolume.h>

#include "proto/status/errors.h"
#include "server/imports/import.h"
#include "server/imports/level_sets.h"

namespace voxhub {
namespace {

// OpenVDB would take a closed room for a solid, and an open wall for no surface. So it finds only
// the distances, and each voxel takes its side from the nearest triangle.
void SignByNearestTriangle(const std::vector<openvdb::Vec3s>& points,
                           const std::vector<openvdb::Vec3I>& triangles,
                           const openvdb::Int32Grid& nearest, float voxel_m,
                           openvdb::FloatGrid& distances) {
  // Beside an open border the nearest point is off to the side, and there is no side to tell.
  constexpr float kMinAlongNormal = 0.5f;
  constexpr float kBorderVoxels = 1.5f;
  constexpr float kRoundingVoxels = 1e-3f;
  const auto numbers = nearest.getConstUnsafeAccessor();
  for (auto voxel = distances.beginValueOn(); voxel; ++voxel) {
    const auto number = static_cast<size_t>(numbers.getValue(voxel.getCoord()));
    if (number >= triangles.size()) {
      voxel.setValueOff();
      continue;
    }
    const openvdb::Vec3I& t = triangles[number];
    const openvdb::Vec3s normal =
        (points[t[1]] - points[t[0]]).cross(points[t[2]] - points[t[0]]).unitSafe();
    const float height = normal.dot(voxel.getCoord().asVec3s() - points[t[0]]);
    const float length = *voxel / voxel_m;
    if (height < -kRoundingVoxels) voxel.setValue(-*voxel);
    if (length > kBorderVoxels && std::abs(height) < kMinAlongNormal * length) voxel.setValueOff();
  }
}

}  // namespace

absl::Status ImportMesh(const std::vector<Eigen::Vector3f>& vertices,
                        const std::vector<std::array<uint32_t, 3>>& triangles, double voxel_m,
                        size_t memory_bytes, const std::filesystem::path& map_file) {
  // OpenVDB takes about this for the band before and behind a voxel's face of surface.
  constexpr double kBytesPerFace = 250;
  constexpr float kMaxIndex = 1e7;
  constexpr float kBandVoxels = gpu::kMinTruncationVoxels + 1;
  openvdb::initialize();
  std::vector<openvdb::Vec3s> points;
  for (const Eigen::Vector3f& vertex : vertices) {
    const Eigen::Vector3f index = vertex / static_cast<float>(voxel_m);
    if (!(index.norm() < kMaxIndex))
      return Invalid("a vertex is not finite, or is too far from the origin");
    points.emplace_back(index.x(), index.y(), index.z());
  }
  std::vector<openvdb::Vec3I> faces;
  double area = 0;
  for (const auto& [a, b, c] : triangles) {
    const double own = (points[b] - points[a]).cross(points[c] - points[a]).length() / 2;
    if (own > 0) faces.emplace_back(a, b, c);
    area += own;
  }
  if (area * kBytesPerFace > static_cast<double>(memory_bytes))
    return Invalid("its ", std::round(area * voxel_m * voxel_m),
                   " square metres are too many for the server's memory; is it in metres? If so, "
                   "give a larger --voxel");

  openvdb::Int32Grid nearest(-1);
  openvdb::util::NullInterrupter interrupter;
  const openvdb::FloatGrid::Ptr distances = openvdb::tools::meshToVolume<openvdb::FloatGrid>(
      interrupter,
      openvdb::tools::QuadAndTriangleDataAdapter<openvdb::Vec3s, openvdb::Vec3I>(points, faces),
      *openvdb::math::Transform::createLinearTransform(voxel_m), kBandVoxels, kBandVoxels,
      openvdb::tools::UNSIGNED_DISTANCE_FIELD, &nearest);
  SignByNearestTriangle(points, faces, nearest, static_cast<float>(voxel_m), *distances);
  return WriteMapOf({{"", {{1, {distances}}}}}, map_file);
}

}  // namespace voxhub
