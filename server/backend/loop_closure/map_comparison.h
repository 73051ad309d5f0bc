#pragma once

#include <Eigen/Geometry>
#include <span>
#include <vector>

#include "server/map/keyframe_loader.h"

namespace voxhub {

// Compares the first camera of the keyframe that is loaded with a view of submaps from the same
// pose, with no alignment. See ReferenceView::Compare for the result.
inline std::vector<Visibility> CompareWithSubmaps(KeyframeLoader& loader,
                                                  std::span<const PlacedSubmap> submaps,
                                                  const Eigen::Isometry3d& map_T_camera,
                                                  float slack_m) {
  const gpu::LowResFrame low_res = loader.DownloadLowRes();
  std::vector<gpu::PlacedVolume> model = VolumesOf(submaps);
  if (model.empty()) return std::vector(low_res.depth_m.pixels.size(), Visibility::kUnseen);
  for (gpu::PlacedVolume& volume : model)
    volume.frame_T_volume = map_T_camera.inverse() * volume.frame_T_volume;
  ModelPrediction& view = loader.prediction();
  view.Expire();
  view.Update(model, Eigen::Isometry3d::Identity());
  return view.AsReferenceView()->Compare(low_res, Eigen::Isometry3d::Identity(), slack_m);
}

}  // namespace voxhub
