#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "server/tracking/alignment.h"
#include "server/tracking/background_check.h"
#include "server/tracking/estimate.h"
#include "server/tracking/frame_images.h"
#include "server/tracking/free_drift.h"
#include "server/tracking/model_view.h"
#include "server/tracking/moment.h"
#include "server/tracking/motion_sensors.h"
#include "server/tracking/side_views.h"
#include "server/tracking/sliding_window.h"
#include "server/tracking/smooth_pose.h"
#include "server/tracking/wall_compass.h"

namespace voxhub {

// Estimates one robot's poses from all its sensors at once. Each frame gets one call of Track,
// Coast or Place, in the order of their stamps.
class Tracker {
 public:
  // `frame` is where the robot's frames are prepared. `segmenter` is its own, or null.
  Tracker(gpu::Device& device, const gpu::FramePyramid& frame, Segmenter* segmenter,
          const Sensors& sensors, const Assumptions& assumptions);

  void Add(const Sample& sample) { sensors_.Add(sample); }

  // For the prepared frame, which was made from `images`. The model is placed in the local frame.
  // If there is none, this frame starts it.
  Estimate Track(int64_t stamp_ns, FrameImages images, const std::vector<gpu::PlacedVolume>& model,
                 std::span<const SideView> sides = {});
  void SetHurried(bool hurried) { view_.SetHurried(hurried); }
  // For a frame that shows nothing new. Without odometry its state is `unaided`.
  Estimate Coast(int64_t stamp_ns, TrackingState unaided);
  // For a frame whose pose is known.
  Estimate Place(int64_t stamp_ns, const Eigen::Isometry3d& map_T_camera);

  // What it takes to go on from the latest frame.
  struct Memory {
    int64_t stamp_ns = 0;
    Eigen::Isometry3d map_T_local;
    Eigen::Isometry3d local_T_body;
    Eigen::Isometry3d start_T_local;
    Eigen::Isometry3d local_T_smooth;
    Vector6d velocity;
    State::Parameters parameters;
    double tilt_sigma_rad = 0;
    WallCompass::Memory compass;
  };
  Memory Remember() const;
  // Before the first frame.
  void Resume(const Memory& memory);

  // What the body does in so long, at its latest speed.
  Eigen::Isometry3d MotionOver(double seconds) const { return ToPose(seconds * velocity_); }
  const State& state() const { return window_.state(); }
  std::vector<std::string> TakeNotices() { return notices_.Take(); }

 private:
  struct Outcome {
    TrackingState state = TrackingState::kTracking;
    bool trusted = false;
    std::vector<Vector6d> free_directions;
    bool along_walls = false;
  };
  // A frame that was fused, for finding the next one after a large motion.
  struct Sighting {
    FrameImages images;
    Eigen::Isometry3d local_T_camera;
  };

  void Start(int64_t stamp_ns, const MotionSensors::Start& start);
  void Predict(int64_t stamp_ns);
  void Slide();
  SlidingWindow::Factors Factors() const;
  std::vector<Factor> FactorsOf(int frame) const;
  void Pin();
  Alignment Search(const FrameImages& images, const std::vector<gpu::PlacedVolume>& model,
                   const SlidingWindow::Factors& factors);
  Outcome Locate(const FrameImages& images, const std::vector<gpu::PlacedVolume>& model,
                 std::span<const SideView> sides);
  void Challenge(const std::vector<gpu::PlacedVolume>& model, const State& predicted,
                 Outcome& outcome);
  Outcome Unseen(TrackingState unaided, bool trusted);
  Estimate Conclude(Outcome outcome);
  bool OnFloor() const { return assumptions_.wheeled && !sensors_.mount_is_wrong(); }
  Eigen::Isometry3d Camera() const { return state().local_T_body.back() * body_T_camera_; }

  const gpu::Camera camera_;
  const Eigen::Isometry3d body_T_camera_;
  const Assumptions assumptions_;
  Segmenter* const segmenter_;
  Notices notices_;
  MotionSensors sensors_;
  ModelView view_;
  BackgroundCheck background_;
  WallCompass compass_;

  SlidingWindow window_;
  Moments moments_;
  MotionSensors::Step step_;                                         // To the newest frame.
  Eigen::Isometry3d start_T_local_ = Eigen::Isometry3d::Identity();  // The map's, at the start.
  Vector6d velocity_ = Vector6d::Zero();
  double gain_ = 1;
  std::optional<Sighting> sighting_;
  SmoothPose smooth_;
  FreeDrift drift_;
};

}  // namespace voxhub
