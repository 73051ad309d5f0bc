// These are the Gauss-Newton iterations of dense alignment. One block runs all of a level.
//
// The pixels give a Hessian H and a gradient g, share an error of covariance C, and have the weight
// w. The prior has the covariance P, and its mean is m away. The step is then m - P f, where
//
//   (I + H (C + w P)) f = w (g + H m).
//
// Neither H nor P is inverted, so a blank wall and a fixed base need no special case.
#pragma once

#include "gpu/kernels/align.h"
#include "gpu/kernels/block.h"

namespace voxhub::gpu {

template <>
struct SharedMemory<IterateAlignment> {
  static constexpr int kThreads = 256;
  AlignPixels pixels;
  double system[6][7];  // The right-hand side is its last column.
  bool is_settled;
};

VOXHUB_KERNEL double SystemEntry(const IterateAlignment& k, int row, int column) {
  const AlignmentState& state = k.state[0];
  const auto both = [&](int entry) {
    return k.information_scale * (double{state.sums.values[AlignmentSums::kGeometry + entry]} +
                                  state.sums.values[AlignmentSums::kColor + entry]);
  };
  double sum = column == 6 ? state.weight * both(AlignmentSums::kGradient + row)
                           : static_cast<double>(row == column);
  for (int i = 0; i < 6; ++i) {
    const int larger = std::max(row, i);
    const double hessian =
        both(AlignmentSums::kHessian + larger * (larger + 1) / 2 + std::min(row, i));
    sum += hessian * (column == 6 ? state.weight * state.to_prior_mean[i]
                                  : state.shared_covariance[i][column] +
                                        state.weight * state.prior_covariance[i][column]);
  }
  return sum;
}

// This is Gauss-Jordan elimination with pivoting. It leaves the solution in the last column.
VOXHUB_KERNEL void Solve(double (&system)[6][7]) {
  VOXHUB_ROLLED
  for (int column = 0; column < 6; ++column) {
    int pivot = column;
    for (int row = column + 1; row < 6; ++row) {
      if (fabs(system[row][column]) > fabs(system[pivot][column])) pivot = row;
    }
    const double inverse = 1 / system[pivot][column];
    for (int i = 0; i < 7; ++i) {
      const double scaled = system[pivot][i] * inverse;
      system[pivot][i] = system[column][i];
      system[column][i] = scaled;
    }
    VOXHUB_ROLLED
    for (int row = 0; row < 6; ++row) {
      const double factor = row == column ? 0 : system[row][column];
      for (int i = 0; i < 7; ++i) system[row][i] -= factor * system[column][i];
    }
  }
}

// Returns `camera_T_model` after the camera has moved by a step in its own frame. The rotation is
// the Cayley transform, which needs no sine.
VOXHUB_KERNEL Transform AfterStep(const Transform& camera_T_model, Float3 shift, Float3 turn) {
  const Float3 half = turn * 0.5f;
  const float scale = 2 / (1 + Dot(half, half));
  const auto turned = [&](Float3 v) { return v + Cross(half, v + Cross(half, v)) * scale; };
  const Transform back = {turned({1, 0, 0}), turned({0, 1, 0}), turned({0, 0, 1})};
  const auto row = [&t = camera_T_model](Float3 r) { return t.x * r.x + t.y * r.y + t.z * r.z; };
  return {row(back.x), row(back.y), row(back.z), back.Linear(camera_T_model.translation - shift)};
}

// Returns whether the level is done.
VOXHUB_KERNEL bool TakeStep(const IterateAlignment& k, double (&system)[6][7]) {
  AlignmentState& state = k.state[0];
  const float* sums = state.sums.values;
  const float light = sums[AlignmentSums::kFrameLight];
  state.gain = light > 0 ? sums[AlignmentSums::kModelLight] / light : 1;
  state.linearized_T_model = state.frame_T_model;
  if (sums[AlignmentSums::kOverlap] < k.min_overlap_pixels) return true;

  Solve(system);
  const auto step = [&](int row) {
    double value = state.to_prior_mean[row];
    for (int i = 0; i < 6; ++i) value -= state.prior_covariance[row][i] * system[i][6];
    return static_cast<float>(value);
  };
  const Float3 shift = {step(0), step(1), step(2)};
  const Float3 turn = {step(3), step(4), step(5)};
  const float length = sqrtf(Dot(shift, shift) + Dot(turn, turn));
  // Absurd measurements can overflow the system.
  if (!(length < INFINITY)) return true;
  for (int row = 0; row < 6; ++row) state.to_prior_mean[row] -= step(row);
  state.frame_T_model = AfterStep(state.frame_T_model, shift, turn);
  return length < k.settled_step;
}

template <typename Block>
VOXHUB_KERNEL void RunBlock(const IterateAlignment& k, int /*index*/,
                            SharedMemory<IterateAlignment>& shared, const Block& block) {
  AlignmentState& state = k.state[0];
  VOXHUB_ROLLED
  for (int iteration = 0; iteration < k.max_iterations; ++iteration) {
    block.ForEach(1, [&](int /*thread*/) {
      shared.pixels = k.pixels;
      shared.pixels.frame_T_model = state.frame_T_model;
      shared.pixels.gain = state.gain;
    });
    block.Sum(shared.pixels, state.sums);
    block.ForEach(6 * 7,
                  [&](int i) { shared.system[i / 7][i % 7] = SystemEntry(k, i / 7, i % 7); });
    block.ForEach(1, [&](int /*thread*/) { shared.is_settled = TakeStep(k, shared.system); });
    if (shared.is_settled) return;
  }
}

}  // namespace voxhub::gpu
