#include "server/frontend/arm/encoders.h"

#include <algorithm>
#include <cmath>

#include "proto/status/errors.h"
#include "server/frontend/arm/arm_priors.h"
#include "server/frontend/arm/arm_variables.h"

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

int64_t EncoderStamp(int64_t stamp_ns, const Values& values) {
  return stamp_ns + std::llround(1e9 * std::clamp(values.scalar(kEncoderTimeOffset), -1.0, 1.0));
}

}  // namespace

Encoders::Encoders(const Articulation& articulation)
    : articulation_(articulation),
      joints_(articulation.tree.joints),
      rest_(articulation.tree.Rest()),
      wander_(WanderSigmas(articulation)),
      buffers_(joints_.size()) {
  for (const Articulation::CameraMount& mount : articulation.cameras) {
    for (const int joint : articulation.tree.JointsAbove(mount.link))
      camera_chain_.push_back(joint);
  }
}

void Encoders::Add(const JointSample& sample) {
  for (const auto& [joint, position] : sample.positions)
    buffers_[joint].Add({sample.stamp_ns, position});
}

void Encoders::ForgetBefore(int64_t stamp_ns) {
  for (EncoderBuffer& buffer : buffers_) buffer.ForgetBefore(stamp_ns);
}

absl::Status Encoders::CheckReady() const {
  for (const int joint : camera_chain_) {
    if (buffers_[joint].empty())
      return Invalid("joint '", joints_[joint].name,
                     "' carries a camera, and has had no sound sample yet");
  }
  return absl::OkStatus();
}

void Encoders::Check(int64_t stamp_ns, const Values& values, Diagnostics& diagnostics) const {
  for (const int joint : camera_chain_) {
    if (Covers(joint, stamp_ns, values)) continue;
    return diagnostics.Add(stamp_ns, absl::StrCat("joint '", joints_[joint].name,
                                                  "' has no sample near the frame, so vision alone "
                                                  "follows it; check its rate and its clock"));
  }
}

bool Encoders::Covers(int joint, int64_t stamp_ns, const Values& values) const {
  return buffers_[joint].Covers(EncoderStamp(stamp_ns, values));
}

EncoderReading Encoders::ReadingOf(int joint, int64_t stamp_ns, const Values& values,
                                   double near) const {
  // Wide enough to smooth the steps of the samples.
  constexpr int64_t kShiftNs = 20'000'000;
  const Joint& kind = joints_[joint];
  if (buffers_[joint].empty()) return {kind.Unwound(rest_[joint], near)};
  const auto at = [&](int64_t shift_ns) {
    return kind.Unwound(buffers_[joint].At(EncoderStamp(stamp_ns, values) + shift_ns, kind), near);
  };
  return {at(0), values.scalar(kEncoderTimeOffset),
          (at(kShiftNs) - at(-kShiftNs)) / ToSeconds(2 * kShiftNs)};
}

Posture Encoders::PostureAt(FrameIndex frame, int64_t stamp_ns,
                            const FixedLagSmoother& smoother) const {
  const Values& values = smoother.values();
  Posture posture{values.vector(JointPositions(frame)),
                  smoother.SigmasOf(JointPositions(frame)),
                  std::vector<std::optional<double>>(joints_.size()),
                  values.pose(kLinkFromCamera),
                  values.vector(kElasticAngles).array().tan(),
                  values.scalar(kEncoderTimeOffset),
                  VectorXd::Zero(std::ssize(joints_))};
  for (int joint = 0; joint < std::ssize(joints_); ++joint) {
    if (!Covers(joint, stamp_ns, values)) continue;
    const double measured = buffers_[joint].At(EncoderStamp(stamp_ns, values), joints_[joint]);
    posture.measured[joint] = measured;
    posture.speeds[joint] = ReadingOf(joint, stamp_ns, values, measured).rate;
    posture.positions[joint] = joints_[joint].Unwound(posture.positions[joint], measured);
  }
  return posture;
}

VectorXd Encoders::Expected(int64_t stamp_ns, const Values& values) const {
  VectorXd positions = values.vector(kEncoderBiases);
  for (int joint = 0; joint < positions.size(); ++joint)
    positions[joint] += ReadingOf(joint, stamp_ns, values, 0).value;
  return positions;
}

VectorXd Encoders::Steps(int64_t from_ns, int64_t to_ns, const Values& values) const {
  VectorXd steps(joints_.size());
  for (int joint = 0; joint < steps.size(); ++joint) {
    const double from = ReadingOf(joint, from_ns, values, 0).value;
    steps[joint] = ReadingOf(joint, to_ns, values, from).value - from;
  }
  return steps;
}

Encoders::Step Encoders::StepTo(FrameIndex frame, int64_t last_ns, int64_t now_ns,
                                const Values& values) const {
  const VectorXd& before = values.vector(JointPositions(frame - 1));
  const int count = articulation_.tree.joint_count();
  const double elapsed_s = std::clamp(ToSeconds(now_ns - last_ns), 0.001, 1.0);
  Step step{Steps(last_ns, now_ns, values), VectorXd(count)};
  const VectorXd earlier_steps = Steps(last_ns - kReversalNs, last_ns, values);
  step.arc_length_rad = ArcLengthOf(step.steps, articulation_) + kCreepRadPerS * elapsed_s;
  const double share = std::min(step.arc_length_rad / kCorrelationLengthRad, 1.0);

  std::vector<EncoderReading> positions;
  EncoderFactor near{frame};
  JointStepFactor along{frame};
  LimitFactor limits{frame};
  for (int i = 0; i < count; ++i) {
    const double unit = joints_[i].unit();
    const double backlash = articulation_.backlash_rad * unit;
    const EncoderReading last = ReadingOf(i, last_ns, values, before[i]);
    const EncoderReading& now = positions.emplace_back(ReadingOf(i, now_ns, values, last.value));
    const bool covered = Covers(i, now_ns, values);
    const double play =
        step.steps[i] * earlier_steps[i] > 0 ? 0 : std::min(std::abs(step.steps[i]), backlash);
    step.sigmas[i] = std::hypot(wander_[i] * std::sqrt(2 * share), kJitterS * now.rate, play);
    if (!covered || !Covers(i, last_ns, values)) {
      if (std::ranges::count(camera_chain_, i) > 0) step.covers_cameras = false;
      // One that has samples again brings its joint along.
      step.steps[i] = covered ? now.value + values.vector(kEncoderBiases)[i] - before[i] : 0;
      step.sigmas[i] = covered ? wander_[i] : kSilentRadPerS * unit * elapsed_s;
      along.rows.push_back({i, {step.steps[i]}, 1 / step.sigmas[i]});
    } else {
      along.rows.push_back(
          {i,
           {step.steps[i], values.scalar(kEncoderTimeOffset), now.rate - last.rate},
           1 / step.sigmas[i]});
    }
    near.rows.push_back(
        {i, now, std::sqrt(share / 2) / (covered ? wander_[i] : kSilentSigmaRad * unit), backlash});
    // An encoder that reads beyond a limit has disproved it.
    limits.rows.push_back({i, std::min(joints_[i].lower, now.value),
                           std::max(joints_[i].upper, now.value), kLimitSigmaRad * unit});
  }
  step.factors = {std::move(near), std::move(along), std::move(limits)};
  for (int pair = 0; pair < std::ssize(articulation_.elastic); ++pair) {
    const auto [first, second, ratio] = articulation_.elastic[pair];
    if (!Covers(first, now_ns, values) || !Covers(second, now_ns, values)) continue;
    step.factors.emplace_back(ElasticFactor{frame, pair, first, second, positions[first],
                                            positions[second],
                                            std::sqrt(share) / kElasticSigmaRad});
  }
  return step;
}

}  // namespace voxhub
