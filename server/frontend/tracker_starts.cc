// The ways in which a Tracker's window begins anew.
#include <utility>

#include "server/estimation/priors.h"
#include "server/frontend/arm/arm_priors.h"
#include "server/frontend/constant_velocity_factor.h"
#include "server/frontend/tracker.h"

namespace voxhub {

Tracker::Memory Tracker::Save() const {
  State last = state();
  last.KeepFrames(last.newest(), last.frame_count());
  return {
      moments_.back().stamp_ns, last.map_T_local, last.local_T_body.back(), start_T_local_,
      smooth_.pose(),           velocity_,        last.parameters,          window_.TiltSigmaRad(),
      compass_.Save(),          last.arm};
}

void Tracker::Resume(const Memory& memory) {
  Restart(memory.stamp_ns,
          {memory.map_T_local, memory.parameters, {memory.local_T_body}, memory.arm},
          memory.tilt_sigma_rad);
  moments_.back().integrated = true;
  start_T_local_ = memory.start_T_local;
  smooth_.Reset(memory.local_T_smooth);
  velocity_ = memory.velocity;
  compass_.Resume(memory.compass);
}

void Tracker::Start(int64_t stamp_ns, const std::optional<Eigen::Isometry3d>& map_T_camera) {
  State first{.local_T_body = {Eigen::Isometry3d::Identity()}};
  if (const std::optional<Encoders>& encoders = sensors_.encoders()) {
    first.arm = state().arm.value_or(GivenArm(*articulation_));
    first.arm->joints = {encoders->Expected(stamp_ns, *first.arm)};
  }
  const Eigen::Isometry3d body_T_base = base_.body_T_it(first);
  const MotionSensors::Start start =
      map_T_camera ? MotionSensors::Start{*map_T_camera * body_T_camera_.inverse() * body_T_base, 0}
                   : sensors_.StartAt(stamp_ns, first);
  if (moments_.empty()) {
    start_T_local_ = first.map_T_local = Eigen::Translation3d(start.map_T_base.translation());
  } else {
    // Submaps may stand in the local frame already.
    first.map_T_local = state().map_T_local;
    const Vector6d moved =
        Local((first.map_T_local * base_.local_T_it(state())).inverse() * start.map_T_base);
    velocity_ = VelocityOf(moved, ToSeconds(stamp_ns - moments_.back().stamp_ns));
  }
  first.local_T_body = {first.map_T_local.inverse() * start.map_T_base * body_T_base.inverse()};
  Restart(stamp_ns, std::move(first), start.tilt_sigma_rad.value_or(0));
  step_ = {};
  compass_.Start(start.tilt_sigma_rad.has_value());
  smooth_.Reset(Camera());
  drift_ = {};
  sighting_.reset();
  view_.Expire();
  sensors_.ForgetBefore(stamp_ns);
}

// With the newest frame of `state` alone, whose camera is where it is by definition.
void Tracker::Restart(int64_t stamp_ns, State state, double tilt_sigma_rad) {
  state.KeepFrames(state.newest(), state.frame_count());
  window_ = StartWindow(state, tilt_sigma_rad);
  if (articulation_ != nullptr) LoosenArm(window_, *articulation_, mount_is_a_guess_);
  moments_ = {{.stamp_ns = stamp_ns, .fully_seen = true}};
}

void Tracker::Recalibrate(const Eigen::Isometry3d& link_T_camera,
                          const std::map<int, double>& biases) {
  State next = state();
  State::Arm& arm = next.arm.value();
  arm.link_T_camera = link_T_camera;
  for (const auto& [joint, bias] : biases) arm.biases[joint] = bias;
  arm.joints.back() = sensors_.encoders().value().Expected(moments_.back().stamp_ns, arm);
  mount_is_a_guess_ = false;
  Restart(moments_.back().stamp_ns, std::move(next), window_.TiltSigmaRad());
}

}  // namespace voxhub
