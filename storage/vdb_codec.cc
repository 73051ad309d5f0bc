#include "storage/vdb_codec.h"

#include <openvdb/io/Stream.h>
#include <openvdb/openvdb.h>

#include <algorithm>
#include <span>
#include <sstream>

#include "absl/strings/str_cat.h"

namespace voxhub {
namespace {

using Grid = openvdb::Int32Grid;
using Leaf = Grid::TreeType::LeafNodeType;

static_assert(Leaf::SIZE == gpu::kLeafVoxels);

Grid::Ptr ToVdb(const char* name, const gpu::HostGrid& source, std::span<const uint32_t> words) {
  Grid::Ptr grid = Grid::create(0);
  grid->setName(name);
  grid->setTransform(openvdb::math::Transform::createLinearTransform(source.voxel_size_m));
  for (size_t i = 0; i < source.leaves.size(); ++i) {
    const auto values = words.subspan(i * Leaf::SIZE, Leaf::SIZE);
    if (std::ranges::max(values) == 0) continue;
    const gpu::Int3 first = gpu::FirstVoxel(source.leaves[i]);
    Leaf* leaf = grid->tree().touchLeaf(
        openvdb::Coord(first.x, first.y, first.z).offsetBy(-gpu::kGridCentre));
    std::ranges::copy(values, leaf->buffer().data());
    for (openvdb::Index j = 0; j < Leaf::SIZE; ++j) leaf->setActiveState(j, values[j] != 0);
  }
  return grid;
}

void AppendWords(const Leaf* leaf, std::vector<uint32_t>& words) {
  words.resize(words.size() + Leaf::SIZE);
  if (leaf != nullptr) std::copy_n(leaf->buffer().data(), Leaf::SIZE, words.end() - Leaf::SIZE);
}

absl::Status Damaged(absl::string_view cause) {
  return absl::DataLossError(absl::StrCat("a stored grid is damaged (", cause, ")"));
}

absl::StatusOr<gpu::HostGrid> FromVdb(const openvdb::GridPtrVec& grids) {
  const auto voxels = openvdb::gridPtrCast<Grid>(openvdb::findGridByName(grids, "voxels"));
  const auto colors = openvdb::gridPtrCast<Grid>(openvdb::findGridByName(grids, "colors"));
  if (!voxels || !colors) return Damaged("a part is missing");
  gpu::HostGrid result{.voxel_size_m = static_cast<float>(voxels->voxelSize().x())};
  result.voxels.reserve(size_t{Leaf::SIZE} * voxels->tree().leafCount());
  result.colors.reserve(result.voxels.capacity());
  for (auto leaf = voxels->tree().cbeginLeaf(); leaf; ++leaf) {
    const openvdb::Coord origin = leaf->origin().offsetBy(gpu::kGridCentre);
    const gpu::Int3 first{origin.x(), origin.y(), origin.z()};
    if (!gpu::InsideGrid(gpu::ToFloat(first) + gpu::Float3{1, 1, 1})) {
      return Damaged("a leaf is out of bounds");
    }
    result.leaves.push_back(gpu::KeyOf(first));
    AppendWords(leaf.getLeaf(), result.voxels);
    AppendWords(colors->tree().probeConstLeaf(leaf->origin()), result.colors);
  }
  return result;
}

}  // namespace

std::string EncodeVdb(const gpu::HostGrid& grid) {
  openvdb::initialize();
  std::ostringstream bytes;
  openvdb::io::Stream stream(bytes);
  stream.setGridStatsMetadataEnabled(false);
  stream.write(
      openvdb::GridCPtrVec{ToVdb("voxels", grid, grid.voxels), ToVdb("colors", grid, grid.colors)});
  return std::move(bytes).str();
}

absl::StatusOr<gpu::HostGrid> DecodeVdb(const std::string& bytes) {
  openvdb::initialize();
  try {
    std::istringstream input(bytes);
    input.exceptions(std::ios::failbit);
    return FromVdb(*openvdb::io::Stream(input, /*delayLoad=*/false).getGrids());
  } catch (const std::exception& error) {
    return Damaged(error.what());
  }
}

}  // namespace voxhub
