// The mapper alone, with no server around it, for benchmarks and for comparing devices.
#pragma once

#include <filesystem>
#include <vector>

#include "absl/status/statusor.h"
#include "gpu/device_choice.h"
#include "server/frontend/local_slam.h"
#include "tools/recording/recording.h"

namespace voxhub {

Sensors SensorsOf(const Recording& recording);

absl::StatusOr<Frame> FrameAsReceived(const Recording& recording, size_t index);

// Makes a new map in `folder`. Any bad frame is an error.
absl::StatusOr<std::vector<FramePose>> MapDirectly(
    const Recording& recording, double voxel_size_m, const gpu::DeviceFactory& make_device,
    const std::filesystem::path& folder,
    const std::function<void(const FramePose&)>& on_frame = {});

}  // namespace voxhub
