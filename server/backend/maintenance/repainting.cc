#include "server/backend/maintenance/repainting.h"

#include "gpu/mesh_processing.h"
#include "server/map/color/painter.h"
#include "server/map/layers/coarse_mesh.h"

namespace voxhub {
namespace {

// Returns the point of the surface that is nearest to a voxel, by the gradient within its leaf.
SurfacePoint SurfaceAt(const gpu::HostGrid& grid, size_t leaf, int offset) {
  const uint32_t* voxels = &grid.voxels[leaf * gpu::kLeafVoxels];
  const float distance = gpu::DistanceOf(voxels[offset]);
  Eigen::Vector3f gradient;
  for (int axis = 0; axis < 3; ++axis) {
    const int stride = 64 >> 3 * axis;
    const int index = offset / stride % gpu::kLeafSide;
    const int low = index > 0 && voxels[offset - stride] != 0 ? offset - stride : offset;
    const int high =
        index + 1 < gpu::kLeafSide && voxels[offset + stride] != 0 ? offset + stride : offset;
    gradient[axis] = (gpu::DistanceOf(voxels[high]) - gpu::DistanceOf(voxels[low])) /
                     (high - low > stride ? 2.0f : 1.0f);
  }
  const Eigen::Vector3f normal = gradient.normalized();
  const auto [x, y, z] = gpu::VoxelAt(grid.leaves[leaf], offset);
  const Eigen::Vector3f index = (Eigen::Array3i(x, y, z) - gpu::kGridCentre).cast<float>();
  const auto [r, g, b] = gpu::ColorOf(grid.colors[leaf * gpu::kLeafVoxels + offset]);
  return {grid.voxel_size_m * (index - distance * normal), normal, {r, g, b}};
}

// A stored grid has colour only beside its surface.
Submap Repainted(gpu::Device& device, Painter& painter, const PlacedSubmap& old) {
  Submap submap{.free = old.grids->free, .octree = old.grids->octree, .scans = old.grids->scans};
  for (const gpu::TsdfVolume& level : old.grids->levels) {
    gpu::HostGrid grid = level.Download(device);
    std::vector<SurfacePoint> points;
    for (size_t i = 0; i < grid.colors.size(); ++i) {
      if (grid.colors[i] != 0)
        points.push_back(
            SurfaceAt(grid, i / gpu::kLeafVoxels, static_cast<int>(i % gpu::kLeafVoxels)));
    }
    painter.Paint(old.map_T_submap, grid.voxel_size_m, points);
    for (auto point = points.begin(); uint32_t & color : grid.colors) {
      if (color == 0) continue;
      color = gpu::PackColor({point->color[0], point->color[1], point->color[2]});
      ++point;
    }
    submap.levels.emplace_back(device, grid);
  }
  return submap;
}

// Returns how much brighter the submaps are than the painter would make them.
absl::StatusOr<Eigen::Array3f> BrightnessOf(std::span<const SubmapRef> submaps, gpu::Device& device,
                                            Painter& painter, double voxel_m) {
  Eigen::Array3d has = Eigen::Array3d::Ones();
  Eigen::Array3d would_have = Eigen::Array3d::Ones();
  for (const SubmapRef& submap : submaps) {
    ASSIGN_OR_RETURN(const auto coarse, submap.source->Load<CoarseMeshLayer>(device));
    const std::vector<gpu::Float3> normals = gpu::VertexNormals(coarse->mesh);
    std::vector<SurfacePoint> points;
    points.reserve(normals.size());
    for (size_t i = 0; i < normals.size(); ++i) {
      const gpu::Float3& p = coarse->mesh.vertices[i].position;
      points.push_back({{p.x, p.y, p.z}, {normals[i].x, normals[i].y, normals[i].z}, {-1, -1, -1}});
    }
    painter.Paint(submap.map_T_submap, static_cast<float>(voxel_m * (1 << kCoarseMeshDetail)),
                  points);
    for (size_t i = 0; i < points.size(); ++i) {
      if (points[i].color[0] < 0) continue;
      has += ColorOfVertex(coarse->mesh.vertices[i]).cast<double>();
      would_have += points[i].color.cast<double>();
    }
  }
  return Eigen::Array3f((has / would_have).cast<float>());
}

}  // namespace

absl::Status Repaint(SharedGraph& graph, Maintainer& maintainer, gpu::Device& device,
                     const std::set<SubmapId>& submaps, const std::function<bool()>& cancelled) {
  // A pixel is then still smaller than a voxel, over the range of a depth camera.
  constexpr int kMaxWidth = 320;
  Map& map = graph.map();
  RETURN_IF_ERROR(map.writer().Flush());
  for (const TrajectoryId component : map.Components()) {
    std::map<SubmapId, SubmapRef> around;
    for (const SubmapRef& submap : map.FindSubmaps({.component = component})) {
      if (!submaps.contains(submap.id) || !submap.finished) continue;
      for (const SubmapRef& other : map.FindSubmaps({submap.bounds.surface, component})) {
        if (other.finished) around[other.id] = other;
      }
    }
    std::vector<SubmapRef> all;
    std::vector<SubmapRef> kept;
    for (const auto& [id, submap] : around) {
      all.push_back(submap);
      if (!submaps.contains(id)) kept.push_back(submap);
    }
    ASSIGN_OR_RETURN(std::vector<CalibratedPhoto> photos, CalibratePhotos(map, all, cancelled));
    if (photos.empty()) continue;
    Painter painter(map, std::move(photos), kMaxWidth);
    ASSIGN_OR_RETURN(const Eigen::Array3f brightness,
                     BrightnessOf(kept, device, painter, map.voxel_size_m()));
    painter.Brighten(brightness);
    for (const SubmapRef& submap : all) {
      if (!submaps.contains(submap.id) || cancelled()) continue;
      RETURN_IF_ERROR(maintainer.RunAlone([&]() -> absl::Status {
        // A robot may have cleared a part of it meanwhile.
        const std::optional<SubmapRef> now = map.FindSubmap(submap.id);
        if (!now || now->generation != submap.generation) return absl::OkStatus();
        ASSIGN_OR_RETURN(const PlacedSubmap old, submap.Load(device));
        graph.Apply({{.new_grids = {map.AsFinished(submap.id, Repainted(device, painter, old))}}},
                    UINT64_MAX);
        return absl::OkStatus();
      }));
    }
  }
  return absl::OkStatus();
}

}  // namespace voxhub
