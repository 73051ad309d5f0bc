#include "tools/simulator/figures.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "tools/simulator/furnishings.h"
#include "tools/simulator/random.h"

namespace voxhub::sim {
namespace {

using Eigen::Vector3d;
using std::numbers::pi;

// Of a limb that hangs down, and is swung forwards by an angle.
Vector3d Swung(double length_m, double angle) {
  return length_m * Vector3d(std::sin(angle), 0, -std::cos(angle));
}

Material Cloth(int person, int part, Pattern pattern) {
  const auto channel = [&](int i) { return 0.2 + 0.7 * Uniform(person, part, i); };
  return {pattern, {channel(0), channel(1), channel(2)}};
}

}  // namespace

Scene Figure(int person, double walked_m, double seated) {
  constexpr double kStrideM = 1.4;
  const Material shirt = Cloth(person, 0, person % 2 == 0 ? Pattern::kFabric : Pattern::kPicture);
  const Material trousers = Cloth(person, 1, Pattern::kFabric);
  const Material skin{Pattern::kPlaster, Vector3d(0.9, 0.68, 0.55) * (0.5 + 0.5 * Uniform(person))};
  const double phase = 2 * pi * walked_m / kStrideM;
  const double sitting = seated * pi / 2;
  const Vector3d hips(0, 0, 0.5 + 0.44 * std::cos(sitting) + 0.015 * std::cos(2 * phase));
  Scene figure;
  figure.AddLimb(hips + Vector3d(0.02, 0, 0.68), hips + Vector3d(0.02, 0, 0.74), 0.1, skin);
  for (const double side : {-1.0, 1.0}) {
    const double swing = 0.4 * side * std::sin(phase) * (1 - seated);
    const Vector3d hip = hips + Vector3d(0, 0.09 * side, 0);
    const Vector3d knee = hip + Swung(0.44, swing + sitting);
    const double bend = 0.6 * std::max(side * std::cos(phase), 0.0) * (1 - seated);
    const Vector3d shoulder = hips + Vector3d(0, 0.22 * side, 0.48);
    const Vector3d elbow = shoulder + Swung(0.3, -swing);
    figure.AddLimb(hip, hip + Vector3d(0, 0, 0.44), 0.135, shirt);
    figure.AddLimb(hip, knee, 0.085, trousers);
    figure.AddLimb(knee, knee + Swung(0.44, swing - bend), 0.06, trousers);
    figure.AddLimb(shoulder, elbow, 0.055, shirt);
    figure.AddLimb(elbow, elbow + Swung(0.33, 0.3 - 1.3 * swing + seated), 0.04, skin);
  }
  return figure;
}

void Walker::AddTo(Scene& scene, double time_s) const {
  constexpr double kTurnM = 0.3;
  const Eigen::Vector2d way = to - from;
  const double walked_m = head_start_m + speed * time_s;
  // From -1 to 1, and 0 at `from`.
  const double share = std::remainder(walked_m / way.norm(), 2);
  const double to_end_m = std::min(std::abs(share), 1 - std::abs(share)) * way.norm();
  const double yaw = std::atan2(way.y(), way.x()) +
                     pi / 2 * (1 - std::copysign(std::min(to_end_m / kTurnM, 1.0), share));
  const Eigen::Vector2d place = from + std::abs(share) * way;
  scene.Add(Figure(person, walked_m), Eigen::Translation3d(place.x(), place.y(), 0) *
                                          Eigen::AngleAxisd(yaw, Vector3d::UnitZ()));
}

Scene Chair() {
  const Material cloth{Pattern::kFabric, {0.3, 0.6, 0.35}};
  Scene chair;
  chair.AddBox({-0.25, -0.25, 0.34}, {0.25, 0.25, 0.46}, cloth);
  chair.AddBox({-0.25, -0.25, 0.46}, {-0.15, 0.25, 1}, cloth);
  for (const double x : {-0.2, 0.2}) {
    for (const double y : {-0.2, 0.2}) chair.AddColumn({x, y, 0}, 0.03, 0.34, kWalnut);
  }
  return chair;
}

}  // namespace voxhub::sim
