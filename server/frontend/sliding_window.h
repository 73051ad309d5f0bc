#pragma once

#include <deque>
#include <memory>
#include <vector>

#include "server/estimation/fixed_lag_smoother.h"
#include "server/frontend/diagnostics.h"
#include "server/frontend/measurement_model.h"
#include "server/frontend/rig.h"

namespace voxhub {

// The robot's submaps stand still in the local frame, which drifts as they do. What gravity, the
// floor and the walls say of that drift goes into this pose.
inline constexpr Key kMapFromLocal("map_T_local");

PoseExpression MapFromBody(const Values& values, FrameIndex frame);

// This is what the window keeps of a frame, beside its variables.
struct WindowFrame {
  FrameIndex index = 0;
  int64_t stamp_ns = 0;
  double elapsed_s = 0;                         // This much time passed since the frame before.
  Vector6d velocity_before = Vector6d::Zero();  // The base had this velocity at the frame before.
  double lost_s = 0;               // Neither vision nor odometry has placed the body for this long.
  bool motion_is_outlier = false;  // The measured motion disagrees with vision, as in wheel slip.
  bool fully_observed = false;     // Registration left no degenerate direction.
  bool integrated = false;
  FactorGraph map_factors;  // These come from comparing the frame with the map.
};

// The sliding window is the least-squares problem over one robot's latest frames. It gathers the
// factors of all measurement models, and marginalizes the oldest frame when a new one comes.
class SlidingWindow {
 public:
  using Models = std::vector<std::unique_ptr<MeasurementModel>>;

  explicit SlidingWindow(Rig rig) : rig_(std::move(rig)) {}
  SlidingWindow(const SlidingWindow&) = delete;  // The models refer to it.

  // This is called once, before all else.
  void SetModels(Models models);

  enum class Parameters { kKeep, kReset };
  // Starts again with one frame of `values`, whose pose then holds by definition.
  void Restart(FrameIndex frame, int64_t stamp_ns, Values values, double tilt_sigma_rad,
               Parameters parameters);
  // A model calls this from AddPriors, for a calibration parameter that is zero unless the window
  // has an estimate. `random_walk` is per root second, and by default reaches `sigmas` in an hour.
  void AddParameter(const Key& key, const Eigen::VectorXd& sigmas,
                    std::optional<double> random_walk = std::nullopt);

  // Appends a frame where the motion prior puts it.
  void AddFrame(int64_t stamp_ns);
  // Holds the newest frame exactly where it is.
  void FixNewestPose();

  // Returns the factors of all frames that the prior does not cover.
  FactorGraph Factors() const;
  void Step() { smoother_.Step(Factors()); }

  const Rig& rig() const { return rig_; }
  const Models& models() const { return models_; }
  Diagnostics& diagnostics() { return diagnostics_; }
  FixedLagSmoother& smoother() { return smoother_; }
  const FixedLagSmoother& smoother() const { return smoother_; }
  Values& values() { return smoother_.values(); }
  const Values& values() const { return smoother_.values(); }

  size_t frame_count() const { return frames_.size(); }
  const WindowFrame& frame(FrameIndex index) const { return frames_.at(index - oldest().index); }
  const WindowFrame& oldest() const { return frames_.front(); }
  const WindowFrame& newest() const { return frames_.back(); }
  WindowFrame& newest() { return frames_.back(); }
  // Returns the motion prior that predicted the newest frame.
  const MotionPrior& motion() const { return motion_; }

  const Extrinsics& base() const { return base_; }
  // Both place a camera at the stamp of its image, which is near the newest frame's.
  Extrinsics ExtrinsicsOf(const CameraFrame& camera) const;
  Eigen::Isometry3d LocalFromCamera(const CameraFrame& camera) const;
  // Returns a camera's velocity in its own frame, over the step to the newest frame.
  Vector6d CameraVelocity(const CameraFrame& camera) const;
  // Returns the first camera's pose at the newest frame.
  Eigen::Isometry3d local_T_camera() const;
  // Returns whether the newest frame may be so far from its prediction that alignment could find a
  // wrong minimum, as at a low rate without odometry.
  bool IsPredictionVague() const;

  // Returns how well the prior knows the tilt of the local frame in the map.
  double TiltSigmaRad() const;

  // The base has this velocity at the newest frame that is finished.
  Vector6d velocity = Vector6d::Zero();
  // This is what `map_T_local` was when the trajectory started.
  Eigen::Isometry3d start_T_local = Eigen::Isometry3d::Identity();

 private:
  MotionPrior AddFactorsOf(FrameIndex index, FactorGraph& graph) const;
  void MarginalizeOldest();
  void AddProcessNoise(const WindowFrame& frame);

  const Rig rig_;
  Extrinsics base_;
  Diagnostics diagnostics_;
  FixedLagSmoother smoother_;
  std::deque<WindowFrame> frames_;
  FrameIndex first_active_ = 0;  // The prior covers the frames before this one.
  MotionPrior motion_;
  bool resets_parameters_ = false;
  std::vector<std::pair<Key, Eigen::VectorXd>> random_walks_;
  Models models_;
};

// Warmth and wear change a calibration parameter by its initial sigma in about this time.
inline constexpr double kParameterLifeS = 3600;

}  // namespace voxhub
