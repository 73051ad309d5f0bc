#pragma once

#include <numbers>
#include <random>
#include <vector>

#include "server/backend/pose_graph/constraint_error.h"

namespace voxhub::graph {

// A robot's way along the streets of a grid, with a loop wherever it comes back.
template <int kDim>
struct Streets {
  using Pose = SE<kDim>;
  using Tangent = typename Pose::Tangent;

  Streets(int steps, uint32_t seed, double sigma_rad = 0.01) : random(seed), sigma_rad(sigma_rad) {
    constexpr double kHalfSideM = 8;
    truth.emplace_back();
    for (int i = 1; i < steps; ++i) {
      Pose next;
      do {
        Tangent step = Tangent::Unit(0);
        if (i % 4 == 0)
          step[Pose::kDof - 1] = std::numbers::pi / 2 * (static_cast<int>(random() % 3) - 1);
        next = truth.back() * Pose::Retract(step);
      } while (i % 4 == 0 &&
               (next * Pose::Retract(4 * Tangent::Unit(0))).translation.cwiseAbs().maxCoeff() >
                   kHalfSideM + 0.5);
      truth.push_back(next);
      Measure(i - 1, i, ConstraintStatus::kCertain);
      for (int j = 0; j < i - 10; ++j) {
        if ((truth[j].translation - next.translation).norm() > 0.5) continue;
        Measure(j, i, ConstraintStatus::kAccepted);
        break;
      }
    }
    graph.poses.resize(steps);
  }

  Tangent Noise(double sigma_m, double turn_sigma_rad) {
    Tangent noise;
    for (int i = 0; i < Pose::kDof; ++i)
      noise[i] = std::normal_distribution(0.0, i < kDim ? sigma_m : turn_sigma_rad)(random);
    return noise;
  }

  void Add(int from, int to, const Pose& from_T_to, ConstraintStatus status) {
    Tangent sigmas = Tangent::Constant(sigma_rad);
    sigmas.template head<kDim>().setConstant(kSigmaM);
    graph.constraints.push_back(
        {from, to, status, from_T_to,
         sigmas.cwiseAbs2().cwiseInverse().template cast<float>().asDiagonal()});
  }
  void Measure(int from, int to, ConstraintStatus status) {
    Add(from, to, truth[from].Between(truth[to]) * Pose::Retract(Noise(kSigmaM, sigma_rad)),
        status);
  }

  double RmsErrorM() const {
    double sum = 0;
    for (size_t i = 0; i < truth.size(); ++i)
      sum += (graph.poses[i].translation - truth[i].translation).squaredNorm();
    return std::sqrt(sum / static_cast<double>(truth.size()));
  }

  static constexpr double kSigmaM = 0.02;
  std::mt19937 random;
  double sigma_rad;
  std::vector<Pose> truth;
  PoseGraph<kDim> graph;  // All its poses start at the origin.
};

}  // namespace voxhub::graph
