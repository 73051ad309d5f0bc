#pragma once

#include <span>
#include <vector>

#include "gpu/frame_pyramid.h"
#include "gpu/tsdf_volume.h"
#include "server/bundle/raw_frame.h"
#include "server/frontend/pose_search.h"
#include "server/map/layers/scan_layer.h"
#include "server/registration/dense_alignment.h"
#include "server/sensors/camera_pipeline.h"
#include "server/sensors/dynamic_mask.h"
#include "server/sensors/frame_images.h"
#include "server/sensors/range_sensor.h"

namespace voxhub {

// This is what one camera contributes to a frame.
struct CameraFrame {
  size_t camera = 0;  // It indexes Sensors::CameraAt.
  int64_t stamp_ns = 0;
  FrameImages images;
  FrameMotion motion;  // Its velocity is predicted at first, and then solved for.
  CameraPipeline* pipeline = nullptr;
  bool degraded = false;     // The server is shedding load.
  bool skips_dense = false;  // It has depth, but is being placed by its corners alone.

  // Measurement models fill in the rest, for each other and for the mapper. Each may stay empty.
  Image<uint8_t> self_mask;                     // It marks where the camera saw the robot.
  DynamicMask dynamic_mask;                     // It marks what moves.
  PixelWeighting* weighting = nullptr;          // It is solved along with the pose.
  const ModelPrediction* prediction = nullptr;  // The images were aligned with it.
  PoseSearch* search = nullptr;
  bool is_aligned = false;  // Dense alignment has left a factor for it.
  // Its factors are given this error of their pose, along the directions that scans observe.
  Matrix6d shared_covariance = Matrix6d::Zero();
  // With that error, its images alone would turn the pose by this much more.
  Eigen::Vector3d unsettled_turn = Eigen::Vector3d::Zero();
  std::shared_ptr<RawFrame> raw;
  const gpu::LowResFrame* low_res = nullptr;  // It is valid until the next frame.
};

// This is what one scanner contributes to a frame.
struct ScanFrame {
  size_t scanner = 0;  // It indexes Sensors::scanners.
  int64_t stamp_ns = 0;
  Scan scan;
  RangeSensor* sensor = nullptr;

  // The scan model fills in the rest. Both are of the middle of the sweep, and the first has the
  // motion from the frame's stamp to then.
  Eigen::Isometry3d body_T_scanner = Eigen::Isometry3d::Identity();
  Vector6d velocity = Vector6d::Zero();
  bool is_contradicted = false;
};

// A prepared frame has decoded and rectified images, and the map that they are tracked against.
struct PreparedFrame {
  // Returns whether what the models remember of earlier frames is of no use to this one.
  bool has_no_past() const { return volumes.empty() || was_relocated; }
  bool starts_map() const { return volumes.empty() && scan_layers.empty(); }

  // The first camera comes first. A frame that shows nothing new has none.
  std::vector<CameraFrame> cameras;
  // If none has depth, they are here instead.
  std::vector<CameraFrame> cameras_without_depth;
  std::vector<ScanFrame> scans;
  // Both are placed in the local frame.
  std::vector<gpu::PlacedVolume> volumes;
  std::vector<PlacedScanLayer> scan_layers;
  bool pose_is_given = false;
  bool was_relocated = false;  // The volumes are of another place than those of the frame before.
};

}  // namespace voxhub
