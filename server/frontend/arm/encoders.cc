#include "server/frontend/arm/encoders.h"

#include <algorithm>
#include <cmath>

#include "proto/status/errors.h"
#include "server/frontend/arm/arm_priors.h"

namespace voxhub {
namespace {

using Eigen::VectorXd;

// A push or a new load changes the offsets of an arm that stands, as if it crept at this rate.
constexpr double kCreepRadPerS = 0.05;
// How far the stamps of frames and samples jitter.
constexpr double kJitterS = 0.001;
// A joint whose encoder is silent moves about so fast, and stays about so near its last position.
constexpr double kSilentRadPerS = 1;
constexpr double kSilentSigmaRad = 0.5;
constexpr double kLimitSigmaRad = 0.002;
// Of an elastic pair, across the line that their offsets share.
constexpr double kElasticSigmaRad = 0.001;
// The play of a joint may still be taken up for so long after it has turned back.
constexpr int64_t kReversalNs = 200'000'000;

int64_t EncoderStamp(int64_t stamp_ns, const State::Arm& arm) {
  return stamp_ns + std::llround(1e9 * std::clamp(arm.clock_s, -1.0, 1.0));
}

}  // namespace

Encoders::Encoders(const Articulation& articulation)
    : articulation_(articulation),
      joints_(articulation.tree.joints),
      rest_(articulation.tree.Rest()),
      wander_(WanderSigmas(articulation)),
      logs_(joints_.size()) {
  for (const Articulation::CameraMount& mount : articulation.cameras) {
    for (const int joint : articulation.tree.JointsAbove(mount.link))
      camera_chain_.push_back(joint);
  }
}

void Encoders::Add(const JointSample& sample) {
  for (const auto& [joint, position] : sample.positions)
    logs_[joint].Add({sample.stamp_ns, position});
}

void Encoders::ForgetBefore(int64_t stamp_ns) {
  for (EncoderBuffer& log : logs_) log.ForgetBefore(stamp_ns);
}

absl::Status Encoders::CheckReady() const {
  for (const int joint : camera_chain_) {
    if (logs_[joint].empty())
      return Invalid("joint '", joints_[joint].name,
                     "' carries a camera, and has had no sound sample yet");
  }
  return absl::OkStatus();
}

void Encoders::Check(int64_t stamp_ns, const State& state, Diagnostics& warnings) const {
  for (const int joint : camera_chain_) {
    if (Hears(joint, stamp_ns, state.arm.value())) continue;
    return warnings.Add(stamp_ns, absl::StrCat("joint '", joints_[joint].name,
                                               "' has no sample near the frame, so vision alone "
                                               "follows it; check its rate and its clock"));
  }
}

bool Encoders::Hears(int joint, int64_t stamp_ns, const State::Arm& arm) const {
  return logs_[joint].Covers(EncoderStamp(stamp_ns, arm));
}

EncoderReading Encoders::ReadingOf(int joint, int64_t stamp_ns, const State::Arm& arm,
                                   double near) const {
  // Wide enough to smooth the steps of the samples.
  constexpr int64_t kShiftNs = 20'000'000;
  const Joint& kind = joints_[joint];
  if (logs_[joint].empty()) return {kind.Unwound(rest_[joint], near)};
  const auto at = [&](int64_t shift_ns) {
    return kind.Unwound(logs_[joint].At(EncoderStamp(stamp_ns, arm) + shift_ns, kind), near);
  };
  return {at(0), arm.clock_s, (at(kShiftNs) - at(-kShiftNs)) / ToSeconds(2 * kShiftNs)};
}

Posture Encoders::PostureAt(int64_t stamp_ns, const SlidingWindow& window) const {
  const State& state = window.state();
  const State::Arm& arm = state.arm.value();
  Posture posture{arm.joints.back(),
                  window.Sigmas(state.FrameOffset(state.newest()), arm.joint_count()),
                  std::vector<std::optional<double>>(joints_.size()),
                  arm.link_T_camera,
                  arm.elastic_angles.array().tan(),
                  arm.clock_s,
                  VectorXd::Zero(arm.joint_count())};
  for (int joint = 0; joint < arm.joint_count(); ++joint) {
    if (!Hears(joint, stamp_ns, arm)) continue;
    const double measured = logs_[joint].At(EncoderStamp(stamp_ns, arm), joints_[joint]);
    posture.measured[joint] = measured;
    posture.speeds[joint] = ReadingOf(joint, stamp_ns, arm, measured).by_clock;
    posture.positions[joint] = joints_[joint].Unwound(posture.positions[joint], measured);
  }
  return posture;
}

VectorXd Encoders::Expected(int64_t stamp_ns, const State::Arm& arm) const {
  VectorXd positions = arm.biases;
  for (int joint = 0; joint < positions.size(); ++joint)
    positions[joint] += ReadingOf(joint, stamp_ns, arm, 0).value;
  return positions;
}

VectorXd Encoders::Steps(int64_t from_ns, int64_t to_ns, const State& state) const {
  const State::Arm& arm = state.arm.value();
  VectorXd steps(joints_.size());
  for (int joint = 0; joint < steps.size(); ++joint) {
    const double from = ReadingOf(joint, from_ns, arm, 0).value;
    steps[joint] = ReadingOf(joint, to_ns, arm, from).value - from;
  }
  return steps;
}

Encoders::Step Encoders::StepTo(int frame, const Moments& moments, const State& state) const {
  const State::Arm& arm = state.arm.value();
  const int count = arm.joint_count();
  const int64_t last_ns = moments[frame - 1].stamp_ns;
  const int64_t now_ns = moments[frame].stamp_ns;
  const double elapsed_s = std::clamp(ToSeconds(now_ns - last_ns), 0.001, 1.0);
  Step step{Steps(last_ns, now_ns, state), VectorXd(count)};
  const VectorXd earlier_steps = Steps(last_ns - kReversalNs, last_ns, state);
  step.way_rad = WayOf(step.steps, articulation_) + kCreepRadPerS * elapsed_s;
  const double share = std::min(step.way_rad / kWanderWayRad, 1.0);

  std::vector<EncoderReading> positions;
  EncoderFactor near;
  JointStepFactor along;
  for (int i = 0; i < count; ++i) {
    const double unit = joints_[i].unit();
    const double backlash = articulation_.backlash_rad * unit;
    const EncoderReading last = ReadingOf(i, last_ns, arm, arm.joints[frame - 1][i]);
    const EncoderReading& now = positions.emplace_back(ReadingOf(i, now_ns, arm, last.value));
    const bool heard = Hears(i, now_ns, arm);
    const double play =
        step.steps[i] * earlier_steps[i] > 0 ? 0 : std::min(std::abs(step.steps[i]), backlash);
    step.sigmas[i] = std::hypot(wander_[i] * std::sqrt(2 * share), kJitterS * now.by_clock, play);
    if (!heard || !Hears(i, last_ns, arm)) {
      if (std::ranges::count(camera_chain_, i) > 0) step.carries_cameras = false;
      // One that is heard again brings its joint along.
      step.steps[i] = heard ? now.value + arm.biases[i] - arm.joints[frame - 1][i] : 0;
      step.sigmas[i] = heard ? wander_[i] : kSilentRadPerS * unit * elapsed_s;
      along.rows.push_back({{step.steps[i]}, 1 / step.sigmas[i]});
    } else {
      along.rows.push_back(
          {{step.steps[i], arm.clock_s, now.by_clock - last.by_clock}, 1 / step.sigmas[i]});
    }
    near.rows.push_back(
        {now, std::sqrt(share / 2) / (heard ? wander_[i] : kSilentSigmaRad * unit), backlash});
    if (near.rows.size() == 6 || i + 1 == count) {
      step.factors.emplace_back(std::exchange(near, {i + 1}));
      step.factors.emplace_back(std::exchange(along, {i + 1}));
    }
    // An encoder that reads beyond a limit has disproved it.
    step.factors.emplace_back(LimitFactor{i, std::min(joints_[i].lower, now.value),
                                          std::max(joints_[i].upper, now.value),
                                          kLimitSigmaRad * unit});
  }
  for (int pair = 0; pair < std::ssize(articulation_.elastic); ++pair) {
    const auto [first, second, ratio] = articulation_.elastic[pair];
    if (!Hears(first, now_ns, arm) || !Hears(second, now_ns, arm)) continue;
    step.factors.emplace_back(ElasticFactor{pair, first, second, positions[first],
                                            positions[second],
                                            std::sqrt(share) / kElasticSigmaRad});
  }
  return step;
}

}  // namespace voxhub
