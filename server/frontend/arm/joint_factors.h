// These factors hold the joints to their encoders, their limits and their elasticity.
//
// A joint's offset is its position less its encoder's and its bias. It wanders as the arm moves,
// yet stays near zero: a Gauss-Markov process over the arc length travelled. JointStepFactor and
// EncoderFactor are the two terms of that process's likelihood.
#pragma once

#include <vector>

#include "server/estimation/factor.h"

namespace voxhub {

// This is one encoder's position at a frame, or its change between two.
struct EncoderReading {
  double At(double offset_s) const { return value + rate * (offset_s - time_offset_s); }

  double value = 0;
  // It was read with this time offset, and changes at this rate with the offset.
  double time_offset_s = 0;
  double rate = 0;
};

// Joints are near their encoders, and anywhere within the backlash at no cost.
struct EncoderFactor {
  struct Row {
    int joint = 0;
    EncoderReading position;
    double weight = 0;  // This is one over the sigma.
    double backlash = 0;
  };

  LinearFactor Linearize(const Values& values) const;

  FrameIndex frame = 0;
  std::vector<Row> rows;
};

// Joints move as their encoders do, but for the gains.
struct JointStepFactor {
  struct Row {
    int joint = 0;
    EncoderReading step;
    double weight = 0;
  };

  LinearFactor Linearize(const Values& values) const;

  FrameIndex frame = 0;
  std::vector<Row> rows;
};

// Joints stay within their limits.
struct LimitFactor {
  struct Row {
    int joint = 0;
    double lower = 0;
    double upper = 0;
    double sigma = 1;
  };

  LinearFactor Linearize(const Values& values) const;

  FrameIndex frame = 0;
  std::vector<Row> rows;
};

// The offsets of two joints lie on a line through zero, whose angle is a variable. So they share
// one offset, in a ratio.
struct ElasticFactor {
  LinearFactor Linearize(const Values& values) const;

  FrameIndex frame = 0;
  int pair = 0;
  int first = 0;
  int second = 0;
  EncoderReading first_position;
  EncoderReading second_position;
  double weight = 0;
};

}  // namespace voxhub
