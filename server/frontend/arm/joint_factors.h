// What the encoders and the joints' own nature say. Each factor serves up to six joints in a row,
// from `first` on, and those with no weight are not read.
//
// A joint's offset is its position less its encoder's and its bias. It wanders as the arm moves,
// yet stays near zero: a Gauss-Markov process over the way travelled. The step factor and the
// encoder factor are the two terms of that process's likelihood.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "server/estimation/factor.h"

namespace voxhub {

// One encoder's position at a frame, or its change between two.
struct EncoderReading {
  double At(const State::Arm& arm) const { return value + by_clock * (arm.clock_s - clock_s); }

  double value = 0;
  // The offset of the clocks that it was read with, and how it would change with that.
  double clock_s = 0;
  double by_clock = 0;
};

// How far a joint is from where its encoder and bias put it, as one row of a residual.
inline double AddOffset(const State& state, int frame, int joint, const EncoderReading& reading,
                        const Vector6d& row, Derivative& derivative) {
  const State::Arm& arm = state.arm.value();
  derivative.AddColumn(state.FrameOffset(frame) + joint, row);
  derivative.AddColumn(State::kJointClockOffset, -reading.by_clock * row);
  derivative.AddColumn(State::kBiasOffset + joint, -row);
  return arm.joints[frame][joint] - reading.At(arm) - arm.biases[joint];
}

// Joints are near their encoders, and anywhere within the backlash at no cost.
struct EncoderFactor {
  struct Row {
    EncoderReading position;
    double weight = 0;  // One over the sigma.
    double backlash = 0;
  };

  Residual operator()(const State& state, int frame) const {
    Residual residual;
    for (int i = 0; i < std::ssize(rows); ++i) {
      const auto& [position, weight, backlash] = rows[i];
      const double offset = AddOffset(state, frame, first + i, position, weight * Vector6d::Unit(i),
                                      residual.derivative);
      residual.value[i] = weight * (offset - std::clamp(offset, -backlash, backlash));
      if (std::abs(offset) >= backlash) continue;
      for (Derivative::Block& block : residual.derivative.blocks) block.matrix.row(i).setZero();
    }
    return residual;
  }

  int first = 0;
  std::vector<Row> rows;
};

// Joints move at the speed of their encoders, but for their gains.
struct JointStepFactor {
  struct Row {
    EncoderReading step;
    double weight = 0;
  };

  Residual operator()(const State& state, int frame) const {
    const State::Arm& arm = state.arm.value();
    Residual residual{.cauchy_scale = 2 * kDefaultCauchyScale};
    for (int i = 0; i < std::ssize(rows); ++i) {
      const int joint = first + i;
      const Vector6d row = rows[i].weight * Vector6d::Unit(i);
      residual.value += row * (arm.joints[frame][joint] - arm.joints[frame - 1][joint] -
                               rows[i].step.At(arm) - arm.gains[joint] * rows[i].step.value);
      residual.derivative.AddColumn(state.GainOffset() + joint, -rows[i].step.value * row);
      residual.derivative.AddColumn(state.FrameOffset(frame - 1) + joint, -row);
      residual.derivative.AddColumn(state.FrameOffset(frame) + joint, row);
      residual.derivative.AddColumn(State::kJointClockOffset, -rows[i].step.by_clock * row);
    }
    return residual;
  }

  int first = 0;
  std::vector<Row> rows;
};

// A joint stays within its limits.
struct LimitFactor {
  Residual operator()(const State& state, int frame) const {
    const double position = state.arm.value().joints[frame][joint];
    Residual residual;
    residual.value[0] = (position - std::clamp(position, lower, upper)) / sigma;
    if (residual.value[0] != 0)
      residual.derivative.AddColumn(state.FrameOffset(frame) + joint, Vector6d::Unit(0) / sigma);
    return residual;
  }

  int joint = 0;
  double lower = 0;
  double upper = 0;
  double sigma = 1;
};

// The offsets of two joints lie on a line through zero, whose angle is a variable. So they share
// one offset, in a ratio.
struct ElasticFactor {
  Residual operator()(const State& state, int frame) const {
    const double angle = state.arm.value().elastic_angles[pair];
    const Vector6d row = weight * Vector6d::Unit(0);
    Residual residual{.cauchy_scale = kDefaultCauchyScale};
    const double a =
        AddOffset(state, frame, first, first_position, std::sin(angle) * row, residual.derivative);
    const double b = AddOffset(state, frame, second, second_position, -std::cos(angle) * row,
                               residual.derivative);
    residual.value = (a * std::sin(angle) - b * std::cos(angle)) * row;
    residual.derivative.AddColumn(state.ElasticOffset() + pair,
                                  (a * std::cos(angle) + b * std::sin(angle)) * row);
    return residual;
  }

  int pair = 0;
  int first = 0;
  int second = 0;
  EncoderReading first_position;
  EncoderReading second_position;
  double weight = 0;
};

}  // namespace voxhub
