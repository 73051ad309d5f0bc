#include "tools/simulator/days.h"

#include <numbers>

#include "tools/simulator/camera_poses.h"
#include "tools/simulator/figures.h"
#include "tools/simulator/furnishings.h"
#include "tools/simulator/interiors.h"
#include "tools/simulator/random.h"

namespace voxhub::sim {
namespace {

// Each thing has three places of its own, and is in another on each day.
void AddFurniture(Scene& scene, int day) {
  const auto place = [day](int thing, const std::array<Eigen::Vector2d, 3>& places) {
    const Eigen::Vector2d at =
        places[(day + thing) % 3] +
        0.2 * Eigen::Vector2d(Uniform(day, thing, 0), Uniform(day, thing, 1));
    return Eigen::Isometry3d(Eigen::Translation3d(at.x(), at.y(), 0));
  };
  scene.Add(Chair(), place(0, {{{1.5, 1.2}, {0.7, 1.4}, {-0.3, 1.4}}}));
  scene.Add(Chair(), place(1, {{{-1.3, 0.9}, {-1.8, -1.1}, {-1.3, -1.6}}}));
  Scene crate;
  crate.AddBox({-0.25, -0.25, 0}, {0.25, 0.25, 0.8}, {Pattern::kBooks});
  scene.Add(crate, place(2, {{{-0.4, -1.7}, {0.7, -1.7}, {1.5, -1.5}}}));
}

Lighting LightOf(int day) {
  if (day % 3 == 0) return {.daylight = 0.12, .lamps = {{1.2, 0.8, 2.2}, {-1.4, -0.9, 2.2}}};
  const double bearing = 2 * std::numbers::pi * Uniform(day, 7);
  return {0.7 + 0.4 * Uniform(day, 8), {0.6 * std::cos(bearing), 0.6 * std::sin(bearing), 0.8}};
}

}  // namespace

Scenario Office(int day) {
  constexpr double kLapS = 22;
  const Eigen::Isometry3d base_T_camera = Look({0, 0.1, 1.1}, std::numbers::pi / 2, 0.3);
  Scenario scenario{.scene = FurnishedRoom(),
                    .duration_s = 1.1 * kLapS,
                    .base_T_camera = base_T_camera,
                    .start_is_unknown = day > 1};
  // The camera looks across the middle of the circle. No two days start at the same place.
  const double start = day == 1 ? 0 : 2 * std::numbers::pi * Uniform(day, 9);
  const double radius_m = 0.6 + 0.15 * Uniform(day, 10);
  scenario.world_T_camera = [=](double t) {
    const double angle = start + 2 * std::numbers::pi * (t + 0.5 * std::expm1(-2 * t)) / kLapS;
    return Eigen::AngleAxisd(angle, Eigen::Vector3d::UnitZ()) *
           Eigen::Translation3d(0, -radius_m, 0) * base_T_camera;
  };
  AddFurniture(scenario.scene, day);
  scenario.scene.lighting = LightOf(day);
  return scenario;
}

}  // namespace voxhub::sim
