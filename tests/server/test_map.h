#pragma once

#include <memory>
#include <optional>

#include "gpu/cpu/cpu_device.h"
#include "server/frontend/local_mapper.h"
#include "server/service/map_registry.h"
#include "tests/scratch_folder.h"
#include "tests/status_matchers.h"
#include "tools/doctor/fused_surface.h"

namespace voxhub {

// This is a map in a file, with its back end.
struct TestMap {
  explicit TestMap(double voxel_size_m = kDefaultVoxelSizeM) { Reopen(voxel_size_m); }

  // For both, its robots must be gone.
  void Close() {
    backend.reset();
    map.reset();
  }
  void Reopen(std::optional<double> voxel_size_m = std::nullopt) {
    Close();
    map = Must(Must(MapRegistry::InFolder(folder.path(), resources))
                   ->AcquireOrCreate("test", voxel_size_m));
    backend = Must(BackendThread::Open(map));
  }

  std::unique_ptr<LocalMapper> NewRobot(const Sensors& sensors,
                                        const Assumptions& assumptions = {}) const {
    return std::make_unique<LocalMapper>(backend, Must(map->AddTrajectory("robot", sensors)),
                                         assumptions);
  }

  std::filesystem::path file() const { return folder.path() / "test.voxhub"; }

  gpu::Mesh Surface() const {
    const auto device = map->MakeDevice();
    std::vector<PlacedSubmap> submaps;
    for (const SubmapRef& submap : map->FindSubmaps())
      submaps.push_back(Must(submap.Load(*device)));
    return gpu::FusedSurface(*device, VolumesOf(submaps), Everywhere());
  }

  ScratchFolder folder;
  std::vector<std::string> warnings;
  // Changes count from the next Reopen.
  Resources resources{.make_device = [] { return gpu::MakeCpuDevice(); },
                      .warn = [this](const std::string& warning) { warnings.push_back(warning); }};
  std::shared_ptr<Map> map;
  std::shared_ptr<BackendThread> backend;
};

}  // namespace voxhub
