#pragma once

#include <Eigen/Geometry>
#include <map>
#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "gpu/frame_pyramid.h"
#include "server/map/scan_fusion.h"
#include "server/map/submap.h"
#include "server/registration/model_prediction.h"
#include "server/sensors/camera_model.h"
#include "server/sensors/frame_images.h"
#include "storage/records.h"

namespace voxhub {

// Brings keyframes of any camera back onto a device, one at a time.
class KeyframeLoader {
 public:
  KeyframeLoader(std::unique_ptr<gpu::Device> device, double voxel_size_m);

  // Returns the images of each of `loaded()` as they were sent, and leaves them corrected and
  // prepared.
  absl::StatusOr<std::vector<FrameImages>> Load(const KeyframeRecord& keyframe,
                                                const FrameMotion& motion, const Sensors& sensors);

  // These are for the keyframe that was loaded last.
  const std::vector<std::pair<size_t, Eigen::Isometry3d>>& loaded() const { return loaded_; }
  struct LoadedScan {
    size_t sensor = 0;  // See ScanRecord.
    Scan scan;          // It is deskewed.
    Eigen::Isometry3d camera_T_scanner;
  };
  const std::vector<LoadedScan>& scans() const { return scans_; }
  gpu::LowResFrame DownloadLowRes(size_t camera = 0);
  const CameraModel& model(size_t camera = 0) const { return cameras_.at(camera).model; }
  void Integrate(const Eigen::Isometry3d& submap_T_camera, Submap& submap);
  // This does only the part of that which is for free space.
  void Carve(const Eigen::Isometry3d& submap_T_camera, Submap& submap);
  ModelPrediction& prediction(size_t camera = 0) { return cameras_.at(camera).prediction; }

  gpu::Device& device() { return *device_; }

 private:
  struct CameraBuffers {
    CameraBuffers(gpu::Device& device, const Sensors& sensors, float voxel_size_m);

    gpu::FramePyramid pyramid;
    ModelPrediction prediction;
    CameraModel model;
  };

  // `record` is a KeyframeRecord or a SecondaryImages.
  template <typename Record>
  absl::StatusOr<FrameImages> Prepare(const Record& record, size_t camera,
                                      const FrameMotion& motion, const Sensors& sensors);

  absl::Status LoadScan(const ScanRecord& record, const Sensors& sensors);

  const std::unique_ptr<gpu::Device> device_;
  const float voxel_size_m_;
  gpu::TsdfIntegrator integrator_;
  ScanFusion scan_fusion_;
  TrajectoryId trajectory_{};  // Whose cameras the rigs are for.
  std::map<size_t, CameraBuffers> cameras_;
  // The cameras that the keyframe has, and their poses in the first.
  std::vector<std::pair<size_t, Eigen::Isometry3d>> loaded_;
  std::vector<LoadedScan> scans_;
  // These two are kept to colour scans.
  FrameImages first_images_;
  gpu::Camera first_camera_;
};

}  // namespace voxhub
