#include "tools/replay/direct_mapping.h"

#include <utility>

#include "proto/codecs/depth_codec.h"
#include "proto/status/macros.h"
#include "server/mapping/map_library.h"
#include "server/robots/robot_mapper.h"
#include "tools/recording/nearest.h"

namespace voxhub {

Sensors SensorsOf(const Recording& recording) {
  const auto& [c, depth_units_per_m, base_T_camera, camera_T_imu, kind, noise] = recording.sensors;
  Sensors sensors{{c.width, c.height, static_cast<float>(c.fx), static_cast<float>(c.fy),
                   static_cast<float>(c.cx), static_cast<float>(c.cy)},
                  depth_units_per_m,
                  base_T_camera,
                  camera_T_imu,
                  static_cast<gpu::CameraKind>(kind)};
  sensors.noise = noise ? gpu::DepthNoise{static_cast<float>(noise->floor_m),
                                          static_cast<float>(noise->growth_per_m)}
                        : gpu::UsualNoise(sensors.kind);
  return sensors;
}

absl::StatusOr<Frame> LoadFrame(const Recording& recording, size_t index) {
  const auto& [depth_file, color_file] = recording.frames[index];
  ASSIGN_OR_RETURN(const Image<uint16_t> depth, recording.LoadDepth(depth_file));
  Frame frame{.number = index + 1,
              .stamp_ns = depth_file.stamp_ns,
              .depth = {Encoding::kDepthPaletteZstd, depth.width, depth.height,
                        CompressDepth(depth.pixels)}};
  if (color_file) {
    frame.color = {Encoding::kColorJpeg, depth.width, depth.height};
    ASSIGN_OR_RETURN(frame.color.data, recording.LoadJpeg(*color_file));
  }
  return frame;
}

absl::StatusOr<std::vector<FramePose>> MapDirectly(const Recording& recording, double voxel_size_m,
                                                   const gpu::DeviceFactory& make_device,
                                                   const std::filesystem::path& folder) {
  ASSIGN_OR_RETURN(const auto library, MapLibrary::InFolder(folder, {make_device}));
  ASSIGN_OR_RETURN(const std::shared_ptr<Map> map, library->FindOrCreate("map", voxel_size_m));
  ASSIGN_OR_RETURN(const std::shared_ptr<LoopCloser> closer, LoopCloser::Open(map));
  ASSIGN_OR_RETURN(const TrajectoryId trajectory,
                   map->AddTrajectory(recording.name, SensorsOf(recording)));
  RobotMapper mapper(closer, trajectory);
  std::vector<FramePose> poses;
  size_t odometry_sent = 0;
  size_t imu_sent = 0;
  for (size_t i = 0; i < recording.frames.size(); ++i) {
    ASSIGN_OR_RETURN(Frame frame, LoadFrame(recording, i));
    for (const auto& [stamp_ns, pose] :
         SamplesUntil(recording.odom_T_base, frame.stamp_ns, odometry_sent)) {
      mapper.front_end().AddSample(OdometrySample{stamp_ns, pose});
    }
    for (const auto& [stamp_ns, rate, force] :
         SamplesUntil(recording.imu, frame.stamp_ns, imu_sent)) {
      mapper.front_end().AddSample(ImuSample{stamp_ns, rate, force});
    }
    ASSIGN_OR_RETURN(poses.emplace_back(), mapper.AddFrame(std::move(frame)));
  }
  RETURN_IF_ERROR(mapper.Finish());
  return poses;
}

}  // namespace voxhub
