#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <optional>
#include <vector>

#include "server/frontend/dynamic/segmenter.h"
#include "server/registration/model_prediction.h"

namespace voxhub {

// A moving object that is in the model and fills the view takes the pose along. This class forms a
// second hypothesis, by ICP on the farthest surfaces alone.
class BackgroundHypothesis {
 public:
  BackgroundHypothesis(gpu::Device& device, const gpu::FramePyramid& frame)
      : device_(device), frame_(frame) {}

  // At a model's first frame, which holds whatever moved in it.
  void Start(int64_t stamp_ns, const Eigen::Isometry3d& local_T_camera);
  bool IsYoung(int64_t stamp_ns) const { return stamp_ns < young_until_ns_; }

  // Call it for each later frame, once that is aligned with `view`. Returns nothing if no test is
  // due, or the background cannot tell.
  std::optional<Eigen::Isometry3d> Locate(int64_t stamp_ns,
                                          const std::vector<gpu::PlacedVolume>& model,
                                          const ModelPrediction& view, Segmenter& segmenter,
                                          const Eigen::Isometry3d& local_T_camera);

 private:
  gpu::Device& device_;
  const gpu::FramePyramid& frame_;
  // Of the first frame alone. Later ones would smear the background, and hide the drift.
  std::optional<ModelPrediction> first_view_;
  Eigen::Isometry3d local_T_first_ = Eigen::Isometry3d::Identity();
  int64_t young_until_ns_ = INT64_MIN;
  int64_t alert_until_ns_ = INT64_MIN;
  int64_t due_ns_ = INT64_MIN;
};

}  // namespace voxhub
