#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "server/estimation/fixed_lag_smoother.h"
#include "server/frontend/arm/self_filter.h"
#include "server/frontend/degenerate_drift.h"
#include "server/frontend/dense/secondary_cameras.h"
#include "server/frontend/dynamic/background_hypothesis.h"
#include "server/frontend/estimate.h"
#include "server/frontend/motion_sensors.h"
#include "server/frontend/smooth_pose.h"
#include "server/frontend/structure/manhattan_model.h"
#include "server/frontend/window_frame.h"
#include "server/registration/dense_alignment.h"
#include "server/registration/model_prediction.h"
#include "server/sensors/frame_images.h"

namespace voxhub {

// Estimates one robot's poses from all its sensors at once. Each frame gets a call of Expect, and
// then one of Track, Coast or Place, in the order of their stamps.
class Tracker {
 public:
  // `frame` is where the robot's frames are prepared. `segmenter` is its own, or null.
  // `articulation` is null for a rigid robot, and must outlive it.
  Tracker(gpu::Device& device, const gpu::FramePyramid& frame, Segmenter* segmenter,
          const Sensors& sensors, const Assumptions& assumptions, const Articulation* articulation);

  void Add(const Sample& sample) { sensors_.Add(sample); }

  // Refuses while the samples are too few to place a frame.
  absl::Status CheckReady() const;

  // Adds the frame to the window, where the motion sensors expect it or where it is known to be.
  void Expect(int64_t stamp_ns, const std::optional<Eigen::Isometry3d>& map_T_camera = {});
  // For an articulated robot, in between: aligns its hull with what the cameras see of it.
  void LookAtBody(std::span<const SelfFilter> views);

  // For the prepared frame, which was made from `images`. The model is placed in the local frame.
  // If there is none, this frame starts it.
  Estimate Track(FrameImages images, const std::vector<gpu::PlacedVolume>& model,
                 std::span<const SecondaryCamera> sides = {});
  void SetDegraded(bool degraded) { view_.SetDegraded(degraded); }
  // For a frame that shows nothing new. Without odometry its state is `unaided`.
  Estimate Coast(TrackingState unaided);
  // For a frame whose pose is known.
  Estimate Place() { return Conclude({.should_integrate = true}); }

  // After a frame: goes on with this mount and these biases of some joints. The camera stays where
  // it is.
  void Recalibrate(const Eigen::Isometry3d& link_T_camera, const std::map<int, double>& biases);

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
    ManhattanFrame::Memory compass;
    std::optional<State::Arm> arm;  // With one frame.
  };
  Memory Save() const;
  // Before the first frame.
  void Resume(const Memory& memory);

  // Where a camera is at a stamp near the newest frame's, by the base's speed and the encoders.
  Extrinsics MountAt(int64_t stamp_ns, const Extrinsics& camera) const;
  const Eigen::Isometry3d& body_T_camera() const { return body_T_camera_; }
  const SlidingWindow& window() const { return window_; }
  const State& state() const { return window_.state(); }
  std::vector<std::string> TakeWarnings() { return warnings_.Take(); }

 private:
  struct Outcome {
    TrackingState state = TrackingState::kTracking;
    bool should_integrate = false;
    std::vector<Vector6d> degenerate_directions;
    bool along_walls = false;
  };
  // A frame that was fused, for finding the next one after a large motion.
  struct Sighting {
    FrameImages images;
    Eigen::Isometry3d local_T_camera;
  };

  void Start(int64_t stamp_ns, const std::optional<Eigen::Isometry3d>& map_T_camera);
  void Restart(int64_t stamp_ns, State state, double tilt_sigma_rad);
  void Predict(int64_t stamp_ns);
  void Slide();
  SlidingWindow::Factors Factors() const;
  std::vector<Factor> FactorsOf(int frame) const;
  void Pin();
  Alignment Search(const FrameImages& images, const std::vector<gpu::PlacedVolume>& model,
                   const SlidingWindow::Factors& factors);
  Outcome Locate(const FrameImages& images, const std::vector<gpu::PlacedVolume>& model,
                 std::span<const SecondaryCamera> sides);
  void Challenge(const std::vector<gpu::PlacedVolume>& model, const State& predicted,
                 Outcome& outcome);
  Outcome Unseen(TrackingState unaided, bool should_integrate);
  Estimate Conclude(Outcome outcome);
  bool OnFloor() const { return assumptions_.wheeled && !sensors_.mount_is_wrong(); }
  Eigen::Isometry3d Camera() const { return state().local_T_body.back() * body_T_camera_; }

  const gpu::Camera camera_;
  const Articulation* const articulation_;
  const Eigen::Isometry3d body_T_camera_;
  const Extrinsics base_;
  bool mount_is_a_guess_;
  const Assumptions assumptions_;
  Segmenter* const segmenter_;
  Diagnostics warnings_;
  MotionSensors sensors_;
  ModelPrediction view_;
  BackgroundHypothesis background_;
  ManhattanFrame compass_;

  SlidingWindow window_;
  Moments moments_;
  MotionSensors::Step step_;                                         // To the newest frame.
  Eigen::Isometry3d start_T_local_ = Eigen::Isometry3d::Identity();  // The map's, at the start.
  Vector6d velocity_ = Vector6d::Zero();                             // Of the base.
  double gain_ = 1;
  std::optional<Sighting> sighting_;
  SmoothPose smooth_;
  DegenerateDrift drift_;
};

}  // namespace voxhub
