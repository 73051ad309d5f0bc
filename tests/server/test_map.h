#pragma once

#include <memory>
#include <optional>

#include "gpu/cpu/cpu_device.h"
#include "gpu/fused_surface.h"
#include "server/mapping/map_library.h"
#include "server/robots/robot_mapper.h"
#include "tests/scratch_folder.h"
#include "tests/status_matchers.h"

namespace voxhub {

// A map in a file, with its loop closer.
struct TestMap {
  explicit TestMap(double voxel_size_m = kDefaultVoxelSizeM) { Reopen(voxel_size_m); }

  // Its robots must be gone.
  void Reopen(std::optional<double> voxel_size_m = std::nullopt) {
    closer.reset();
    map.reset();
    map = Must(Must(MapLibrary::InFolder(folder.path(), [] {
                 return gpu::MakeCpuDevice();
               }))->FindOrCreate("test", voxel_size_m));
    closer = Must(LoopCloser::Open(map));
  }

  std::unique_ptr<RobotMapper> NewRobot(const Sensors& sensors,
                                        const Assumptions& assumptions = {}) const {
    return std::make_unique<RobotMapper>(closer, Must(map->AddTrajectory("robot", sensors)),
                                         assumptions);
  }

  gpu::Mesh Surface() const {
    const auto device = map->MakeDevice();
    return gpu::FusedSurface(*device, VolumesOf(map->Snapshot(*device)), Everywhere());
  }

  ScratchFolder folder;
  std::shared_ptr<Map> map;
  std::shared_ptr<LoopCloser> closer;
};

}  // namespace voxhub
