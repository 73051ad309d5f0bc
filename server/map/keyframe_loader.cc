#include "server/map/keyframe_loader.h"

#include <utility>

#include "proto/status/macros.h"
#include "server/sensors/frame.h"
#include "server/sensors/frame_warp.h"
#include "server/sensors/range_sensor.h"
#include "storage/checksum.h"

namespace voxhub {

KeyframeLoader::CameraBuffers::CameraBuffers(gpu::Device& device, const Sensors& sensors,
                                             float voxel_size_m)
    : pyramid(device, sensors.camera, sensors.noise, voxel_size_m),
      prediction(device, pyramid),
      model(sensors.camera, {}, {}) {}

KeyframeLoader::KeyframeLoader(std::unique_ptr<gpu::Device> device, double voxel_size_m)
    : device_(std::move(device)),
      voxel_size_m_(static_cast<float>(voxel_size_m)),
      scan_fusion_(*device_, voxel_size_m) {}

template <typename Record>
absl::StatusOr<FrameImages> KeyframeLoader::Prepare(const Record& record, size_t camera,
                                                    const FrameMotion& motion,
                                                    const Sensors& sensors) {
  if (camera > sensors.others.size()) return Damaged("keyframe");
  const Sensors& own = sensors.CameraAt(camera);
  CameraBuffers& buffers = cameras_.try_emplace(camera, *device_, own, voxel_size_m_).first->second;
  ASSIGN_OR_RETURN(FrameImages images, DecodeKept(record, own, buffers.pyramid.halvings()));
  buffers.model = {own.camera, CalibrationOf(own, record.color_from_depth), motion};
  buffers.pyramid.set_noise(own.noise);
  buffers.pyramid.Prepare(*device_, images.depth_m, images.color,
                          CorrectionOf(buffers.model, buffers.pyramid));
  return images;
}

absl::StatusOr<std::vector<FrameImages>> KeyframeLoader::Load(const KeyframeRecord& keyframe,
                                                              const FrameMotion& motion,
                                                              const Sensors& sensors) {
  if (std::exchange(trajectory_, keyframe.frame.trajectory) != keyframe.frame.trajectory)
    cameras_.clear();
  loaded_ = {{0, Eigen::Isometry3d::Identity()}};
  std::vector<FrameImages> images;
  ASSIGN_OR_RETURN(images.emplace_back(), Prepare(keyframe, 0, motion, sensors));
  for (const SecondaryImages& secondary : keyframe.others) {
    ASSIGN_OR_RETURN(images.emplace_back(),
                     Prepare(secondary, secondary.camera, secondary.motion, sensors));
    loaded_.emplace_back(secondary.camera, secondary.first_T_camera);
  }
  scans_.clear();
  for (const ScanRecord& record : keyframe.scans) RETURN_IF_ERROR(LoadScan(record, sensors));
  if (!scans_.empty()) first_images_ = images.front();
  first_camera_ = sensors.camera;
  return images;
}

absl::Status KeyframeLoader::LoadScan(const ScanRecord& record, const Sensors& sensors) {
  if (record.scanner >= sensors.scanners.size()) return Damaged("keyframe");
  std::vector<std::string> told;
  ASSIGN_OR_RETURN(const Scan skewed,
                   RangeSensor(sensors.scanners[record.scanner]).Decode(record.readings, told));
  scans_.push_back({record.sensor(), skewed.Deskewed(record.velocity), record.camera_T_scanner});
  return DropMasked(record.mask, scans_.back().scan);
}

gpu::LowResFrame KeyframeLoader::DownloadLowRes(size_t camera) {
  return cameras_.at(camera).pyramid.DownloadLowRes(*device_);
}

void KeyframeLoader::Integrate(const Eigen::Isometry3d& submap_T_camera, Submap& submap) {
  for (const auto& [camera, first_T_camera] : loaded_) {
    const gpu::FramePyramid& frame = cameras_.at(camera).pyramid;
    submap.Integrate(*device_, integrator_, frame, submap_T_camera * first_T_camera);
  }
  const ColorView view{first_images_, first_camera_, submap_T_camera};
  for (const auto& [sensor, scan, camera_T_scanner] : scans_)
    scan_fusion_.Integrate(scan, submap_T_camera * camera_T_scanner, view, submap);
  Carve(submap_T_camera, submap);
  device_->Wait();
}

void KeyframeLoader::Carve(const Eigen::Isometry3d& submap_T_camera, Submap& submap) {
  for (const auto& [camera, first_T_camera] : loaded_)
    submap.Carve(*device_, cameras_.at(camera).pyramid, submap_T_camera * first_T_camera);
  for (const auto& [sensor, scan, camera_T_scanner] : scans_)
    scan_fusion_.Carve(scan, submap_T_camera * camera_T_scanner, submap);
}

}  // namespace voxhub
