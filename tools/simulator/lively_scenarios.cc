#include "tools/simulator/lively_scenarios.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "tools/simulator/camera_poses.h"
#include "tools/simulator/corridors.h"
#include "tools/simulator/figures.h"
#include "tools/simulator/furnishings.h"
#include "tools/simulator/interiors.h"

namespace voxhub::sim {
namespace {

using Eigen::AngleAxisd;
using Eigen::Isometry3d;
using Eigen::Translation3d;
using Eigen::Vector3d;
using std::numbers::pi;

// Goes smoothly from 0 to 1 between two times.
double Progress(double t, double from_s, double to_s) {
  return (1 - std::cos(pi * std::clamp((t - from_s) / (to_s - from_s), 0.0, 1.0))) / 2;
}

void AddBoard(Scene& scene, const Vector3d& centre, const Vector3d& size) {
  Scene board;
  board.AddBox(-size / 2, size / 2, kPicture);
  scene.Add(board, Isometry3d(Translation3d(centre)));
}

// They cross the furnished room in front of a camera at x = -1.2 that looks along x.
void AddCrowd(Scene& scene, double t) {
  for (const Walker& walker :
       {Walker{0, {-0.45, -2}, {-0.45, 1.9}, 0.9}, Walker{1, {0.5, 1.9}, {0.2, -1.9}, 1.1},
        Walker{2, {0.9, -1.9}, {0.9, 1.9}, 0.7, -1}})
    walker.AddTo(scene, t);
  AddBoard(scene, {-0.1, -1.6 * std::cos(0.35 * t), 1.1}, {0.03, 1.12, 1.6});
}

}  // namespace

Scenario Crowd() {
  return {.scene = FurnishedRoom(),
          .duration_s = 16,
          .world_T_camera =
              [](double t) {
                const Vector3d place(-1.25 + 0.1 * std::sin(0.8 * t), 0.35 * std::sin(0.6 * t),
                                     1.4 + 0.1 * std::sin(0.9 * t));
                return HandHeld(t, place, 0.25 * std::sin(0.5 * t), 0.2);
              },
          .has_imu = true,
          .add_movers = AddCrowd};
}

Scenario Rush() {
  Scenario scenario = Crowd();
  scenario.duration_s = 6;
  scenario.add_movers = [](Scene& scene, double t) { AddCrowd(scene, t + 3.45); };
  return scenario;
}

Scenario RushDrive() {
  Scenario scenario = Rush();
  scenario.has_imu = false;
  scenario.base_T_camera = Look({0.1, 0, 1.2}, 0, 0.15);
  scenario.world_T_camera = [base_T_camera = *scenario.base_T_camera](double t) {
    return Translation3d(-1.45 + 0.15 * std::cos(t), 0, 0) *
           AngleAxisd(0.15 * (1 - std::cos(0.8 * t)), Vector3d::UnitZ()) * base_T_camera;
  };
  return scenario;
}

Scenario Slider() {
  return {
      .scene = Wall(Pattern::kPicture),
      .duration_s = 9,
      .world_T_camera =
          [](double t) {
            return HandHeld(t, {0.3 * std::sin(0.7 * t), 0, 1.3 + 0.15 * std::sin(t)}, pi / 2, 0);
          },
      .has_imu = true,
      .add_movers =
          [](Scene& scene, double t) {
            AddBoard(scene, {0.4 * t - 1.9, 1.49, 1.3}, {1.2, 0.02, 2});
          }};
}

Scenario Leaving() {
  const auto add_movers = [](Scene& scene, double t) {
    const double walked_m = 2.6 * Progress(t, 3.6, 6.5);
    scene.Add(Figure(3, walked_m, 1 - Progress(t, 3, 3.8)),
              Translation3d(0.6, 0.45 + 0.6 * walked_m, 0) * Translation3d(-0.8 * walked_m, 0, 0) *
                  AngleAxisd(pi - 0.64, Vector3d::UnitZ()));
    scene.AddBox({0.45, 0.25, 0}, {0.85, 0.65, 0.38}, kOak);
    scene.Add(Chair(), Translation3d(0.5, -0.2 - 0.65 * Progress(t, 5, 6), 0) *
                           AngleAxisd(pi, Vector3d::UnitZ()));
  };
  return {.scene = FurnishedRoom(),
          .duration_s = 8,
          .world_T_camera =
              [](double t) {
                return HandHeld(t, {-1.4, 0, 1.4}, 0, 0.3);
              },
          .add_movers = add_movers};
}

Scenario Rearranged() {
  return {.scene = Corridor(10),
          .duration_s = 17,
          .world_T_camera =
              [](double t) {
                const double x = 7.5 * (Progress(t, 0, 8) - Progress(t, 9, 17));
                return HandHeld(t, {x, 0, 1.45}, pi * Progress(t, 7, 10), 0.3);
              },
          .add_movers =
              [](Scene& scene, double t) {
                const Vector3d place = t < 7 ? Vector3d(3.2, 0.5, 0) : Vector3d(1.9, -0.5, 0);
                scene.Add(Chair(), Isometry3d(Translation3d(place)));
              }};
}

}  // namespace voxhub::sim
