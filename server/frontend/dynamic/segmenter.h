// Tells what moves in the frames of one camera (after Scona, "Robust Dense Visual SLAM Using Sensor
// Fusion and Motion Segmentation", 4.2 and 5.2). docs/moving_objects.md has the method.
#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <vector>

#include <span>
#include "gpu/frame_pyramid.h"
#include "server/frontend/dynamic/clusters.h"
#include "server/registration/dense_alignment.h"
#include "server/sensors/dynamic_mask.h"
#include "server/sensors/reference_view.h"

namespace voxhub {

// Each frame gets Begin, then any of the others, and Conclude. They weigh the pixels of the pyramid
// as they go. Poses are in one frame that stands still.
class Segmenter final : public PixelWeighting {
 public:
  Segmenter(gpu::Device& device, gpu::FramePyramid& frame) : device_(device), frame_(frame) {}

  // For the frame that is prepared, at the pose that the motion sensors expect.
  void Begin(int64_t stamp_ns, const Eigen::Isometry3d& frame_T_camera, bool pose_is_vague = false);
  void Reload(const Eigen::Isometry3d& frame_T_camera) override;
  void Rewind() override;
  bool Segment(std::shared_ptr<const ReferenceView> model,
               const Eigen::Isometry3d& frame_T_camera) override;

  // Whether much has just begun to move that lies behind what stands still. Then it may well be the
  // other way round.
  bool MayBeInverted() const;
  // For half a second from this frame on, only what is far counts as standing still.
  void TrustOnlyFar(bool only_far);
  bool trusts_only_far() const { return now_.stamp_ns < far_until_ns_; }

  // These corners of the frame are known not to have moved. Conclude then scores it again.
  void AddStaticCorners(std::span<const Eigen::Vector3d> points);

  // Segments a last time if the frame is to be integrated, and takes the dynamic pixels out of the
  // pyramid.
  DynamicMask Conclude(const Eigen::Isometry3d& frame_T_camera, bool should_integrate);
  // When the poses so far no longer hold.
  void Forget();

  const gpu::LowResFrame& low_res() const { return now_.low_res; }
  double moving_share() const override { return moving_share_; }
  Image<uint8_t> MovingPixels() const override;
  Image<uint8_t> FormerlyMovingPixels() const override { return formerly_moving_; }

 private:
  struct SegmentedFrame {
    int64_t stamp_ns = INT64_MIN;
    gpu::LowResFrame low_res;
    Eigen::Isometry3d frame_T_camera = Eigen::Isometry3d::Identity();
    Clusters clusters;
    std::vector<float> scores;  // Of each cluster, from 0 if it moves to 1.
  };

  std::vector<UnaryCost> TemporalCosts(const SegmentedFrame& last) const;
  std::vector<float> ScoresAt(const Eigen::Isometry3d& frame_T_camera, float slack_m) const;
  std::vector<Visibility> CompareWithPast(int64_t age_ns, const Eigen::Isometry3d& frame_T_camera,
                                          float slack_m) const;
  // Returns the share of the image that has changed sides.
  double SetScores(std::vector<float> scores);

  gpu::Device& device_;
  gpu::FramePyramid& frame_;
  std::deque<std::pair<int64_t, ReferenceView>> past_;  // By stamp, the oldest first.
  std::shared_ptr<const ReferenceView> model_;
  int64_t model_stamp_ns_ = 0;
  int64_t far_until_ns_ = INT64_MIN;

  SegmentedFrame last_;
  SegmentedFrame now_;
  bool pose_is_vague_ = false;
  bool expects_motion_ = false;
  std::vector<UnaryCost> temporal_costs_;
  std::vector<float> first_scores_;
  Image<uint8_t> formerly_moving_;
  std::optional<Eigen::Isometry3d> segmented_at_;
  Image<float> static_probability_;  // Empty if nothing moves.
  double moving_share_ = 0;
};

}  // namespace voxhub
