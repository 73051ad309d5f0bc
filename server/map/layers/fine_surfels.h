// These layers have surfels in smaller cells than OccupancyLayer's, for requests that ask for
// those.
#pragma once

#include "server/map/layers/submap_layer.h"
#include "server/map/layers/surfels.h"

namespace voxhub {

struct DerivedSurfelLayer : SubmapLayer {
  void Update(const LayerInput& input) override { Derive(input.host_tsdf, input.voxel_size_m); }
  void Encode(GridRecord& /*record*/) const override {}
  absl::Status Decode(PartReader read, double voxel_size_m) override;
  size_t Bytes() const override { return BytesOf(surfels); }

  double cell_m = kFineCellM;
  Surfels surfels;

 private:
  virtual double CellSizeFor(double voxel_size_m) const = 0;
  void Derive(std::span<const gpu::HostGrid> levels, double voxel_size_m);
};

struct FineSurfelLayer final : DerivedSurfelLayer {
  static constexpr LayerId kId = kFineSurfelLayer;

 private:
  double CellSizeFor(double /*voxel_size_m*/) const override { return kFineCellM; }
};

struct VoxelSurfelLayer final : DerivedSurfelLayer {
  static constexpr LayerId kId = kVoxelSurfelLayer;

 private:
  double CellSizeFor(double voxel_size_m) const override { return MinCellSizeM(voxel_size_m); }
};

}  // namespace voxhub
