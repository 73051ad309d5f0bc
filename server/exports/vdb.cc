#include <openvdb/io/Archive.h>
#include <openvdb/io/GridDescriptor.h>
#include <openvdb/openvdb.h>
#include <map>
#include <sstream>
#include <utility>
#include "absl/strings/str_cat.h"
#include "proto/status/macros.h"
#include "server/exports/chunks.h"
#include "server/exports/formats.h"
#include "server/exports/vdb_grids.h"

namespace voxhub {
namespace {

// OpenVDB writes only grids that are whole in memory. These are its own steps, one at a time.
class Steps final : public openvdb::io::Archive {
 public:
  std::string FileHead(int32_t grid_count) const {
    std::ostringstream bytes;
    writeHeader(bytes, /*seekable=*/false);
    openvdb::MetaMap().writeMeta(bytes);
    bytes.write(reinterpret_cast<const char*>(&grid_count), sizeof(grid_count));
    return std::move(bytes).str();
  }

  std::string WholeGrid(const openvdb::GridBase::Ptr& grid, const std::string& name) const {
    grid->setName(name);
    std::ostringstream bytes;
    openvdb::io::GridDescriptor descriptor(name, grid->type());
    writeGrid(descriptor, grid, bytes, /*seekable=*/false);
    return std::move(bytes).str();
  }

  // All but the values of the leaves.
  std::string GridHead(const openvdb::GridBase& grid) const {
    std::ostringstream bytes;
    const openvdb::io::GridDescriptor descriptor(grid.getName(), grid.type(),
                                                 grid.saveFloatAsHalf());
    descriptor.writeHeader(bytes);
    descriptor.writeStreamPos(bytes);
    setGridCompression(bytes, grid);
    grid.writeMeta(bytes);
    grid.writeTransform(bytes);
    grid.writeTopology(bytes);
    return std::move(bytes).str();
  }

  template <typename Grid>
  std::string LeafValues(const Grid& grid,
                         const typename Grid::TreeType::LeafNodeType& leaf) const {
    std::ostringstream bytes;
    setGridCompression(bytes, grid);
    bytes.str("");
    openvdb::io::setGridBackgroundValuePtr(bytes, &grid.background());
    leaf.writeBuffers(bytes, grid.saveFloatAsHalf());
    return std::move(bytes).str();
  }
};

// A grid of which only the topology is in memory.
template <typename Grid>
class SpilledGrid {
 public:
  using Leaf = typename Grid::TreeType::LeafNodeType;

  SpilledGrid(const std::string& name, double voxel_m, const typename Grid::ValueType& background,
              bool as_half)
      : grid_(background) {
    grid_.setName(name);
    grid_.setTransform(openvdb::math::Transform::createLinearTransform(voxel_m));
    grid_.setSaveFloatAsHalf(as_half);
  }

  absl::Status Add(const Leaf& leaf) {
    if (leaf.isEmpty()) return absl::OkStatus();
    auto* outline = new Leaf(openvdb::PartialCreate(), leaf.origin());
    outline->setValueMask(leaf.getValueMask());
    grid_.tree().addLeaf(outline);
    const std::string bytes = steps_.LeafValues(grid_, leaf);
    places_[leaf.origin()] = {values_.size(), bytes.size()};
    return values_.Append(bytes);
  }

  // The file has the values in the order of the tree.
  absl::Status WriteTo(SpillBuffer& file) const {
    RETURN_IF_ERROR(file.Append(steps_.GridHead(grid_)));
    for (auto leaf = grid_.tree().cbeginLeaf(); leaf; ++leaf) {
      const auto [offset, size] = places_.at(leaf->origin());
      ASSIGN_OR_RETURN(const std::string bytes, values_.Read(offset, size));
      RETURN_IF_ERROR(file.Append(bytes));
    }
    return absl::OkStatus();
  }

 private:
  Steps steps_;
  Grid grid_;
  SpillBuffer values_;
  std::map<openvdb::Coord, std::pair<uint64_t, size_t>> places_;
};

// The two grids of one voxel size.
class LevelGrids {
 public:
  LevelGrids(const std::string& suffix, float voxel_m)
      : background_m_(gpu::kMinTruncationVoxels * voxel_m),
        distances_("distance" + suffix, voxel_m, background_m_, false),
        colors_("color" + suffix, voxel_m, openvdb::Vec3s::zero(), true) {}

  absl::Status Add(const gpu::FusedChunk::Level& level, const gpu::HostGrid& grid,
                   const Eigen::AlignedBox3d& region) {
    for (size_t i = 0; i < grid.leaves.size(); ++i) {
      const auto in_map = [&level](gpu::Int3 v) {
        return openvdb::Coord(v.x + level.origin.x(), v.y + level.origin.y(),
                              v.z + level.origin.z())
            .offsetBy(-gpu::kGridCentre);
      };
      if (!level.Owns(gpu::FirstVoxel(grid.leaves[i]))) continue;
      const openvdb::Coord first = in_map(gpu::FirstVoxel(grid.leaves[i]));
      decltype(distances_)::Leaf distances(first, background_m_);
      decltype(colors_)::Leaf colors(first, openvdb::Vec3s::zero());
      for (int v = 0; v < gpu::kLeafVoxels; ++v) {
        const uint32_t voxel = grid.voxels[i * gpu::kLeafVoxels + v];
        const openvdb::Coord at = in_map(gpu::VoxelAt(grid.leaves[i], v));
        if (voxel == 0 ||
            !region.contains(Eigen::Vector3d(at.x(), at.y(), at.z()) * grid.voxel_size_m))
          continue;
        distances.setValueOn(v, gpu::DistanceOf(voxel) * grid.voxel_size_m);
        const uint32_t color = grid.colors[i * gpu::kLeafVoxels + v];
        const gpu::Float3 rgb = gpu::ColorOf(color) * (1.0f / 255);
        if (color != 0) colors.setValueOn(v, {rgb.x, rgb.y, rgb.z});
      }
      RETURN_IF_ERROR(distances_.Add(distances));
      RETURN_IF_ERROR(colors_.Add(colors));
    }
    return absl::OkStatus();
  }

  absl::Status WriteTo(SpillBuffer& file) const {
    RETURN_IF_ERROR(distances_.WriteTo(file));
    return colors_.WriteTo(file);
  }

 private:
  const float background_m_;
  SpilledGrid<openvdb::FloatGrid> distances_;
  SpilledGrid<openvdb::Vec3SGrid> colors_;
};

}  // namespace

absl::StatusOr<Exported> ExportVdb(Map& map, const ExportOptions& options) {
  openvdb::initialize();
  const auto finest_m = static_cast<float>(map.voxel_size_m());
  std::map<float, LevelGrids> levels;
  levels.try_emplace(finest_m, "", finest_m);
  RETURN_IF_ERROR(ForEachChunk(map, options, [&](const ResidentChunk& hand) {
    for (const auto& [voxel_m, level] : hand.chunk.levels()) {
      LevelGrids& grids =
          levels.try_emplace(voxel_m, LevelSuffix(voxel_m, finest_m), voxel_m).first->second;
      RETURN_IF_ERROR(grids.Add(level, level.volume.Download(hand.device), options.region.box));
    }
    return absl::OkStatus();
  }));
  SpillBuffer file(Steps().FileHead(2 * static_cast<int32_t>(levels.size())));
  for (const auto& [voxel_m, grids] : levels) RETURN_IF_ERROR(grids.WriteTo(file));
  return FileOf(options.format, std::move(file));
}

absl::StatusOr<Exported> ExportSubmapsVdb(Map& map, const ExportOptions& options) {
  openvdb::initialize();
  const std::unique_ptr<gpu::Device> device = map.MakeDevice();
  const std::vector<SubmapRef> submaps = map.FindSubmaps(options.region);
  const Steps steps;
  SpillBuffer grids;
  int32_t grid_count = 0;
  for (size_t i = 0; i < submaps.size(); ++i) {
    if (options.cancelled()) return absl::CancelledError("the export was stopped");
    options.on_progress(static_cast<double>(i) / static_cast<double>(submaps.size()));
    ASSIGN_OR_RETURN(const PlacedSubmap submap, submaps[i].Load(*device));
    for (const gpu::PlacedVolume& placed : submap.grids->Volumes(submap.map_T_submap)) {
      const VdbLevel level = ToVdb(placed.volume->Download(*device), placed.frame_T_volume);
      const std::string suffix =
          LevelSuffix(placed.volume->voxel_size_m(), static_cast<float>(map.voxel_size_m()));
      const std::pair<const char*, openvdb::GridBase::Ptr> named[] = {
          {"_distance", level.distance}, {"_weight", level.weight}, {"_color", level.color}};
      for (const auto& [kind, grid] : named) {
        RETURN_IF_ERROR(grids.Append(steps.WholeGrid(
            grid, absl::StrCat("submap_", static_cast<uint32_t>(submap.id), kind, suffix))));
        ++grid_count;
      }
    }
  }
  return FileOf(options.format, steps.FileHead(grid_count), std::move(grids));
}

}  // namespace voxhub
