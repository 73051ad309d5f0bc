#include "tools/simulator/scenario.h"

#include <cmath>
#include <numbers>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "proto/status/errors.h"
#include "tools/simulator/interiors.h"

namespace voxhub::sim {
namespace {

using Eigen::AngleAxisd;
using Eigen::Isometry3d;
using Eigen::Vector3d;
using std::numbers::pi;

// A camera's optical frame. Yaw 0 looks along x, and a positive pitch looks down.
Isometry3d Look(const Vector3d& from, double yaw, double pitch, double roll = 0) {
  return Eigen::Translation3d(from) * AngleAxisd(yaw, Vector3d::UnitZ()) *
         AngleAxisd(pitch, Vector3d::UnitY()) * AngleAxisd(roll, Vector3d::UnitX()) *
         Eigen::Quaterniond(0.5, -0.5, 0.5, -0.5);
}

// The sway of a hand, from -1 to 1. Each `channel` has its own.
double Sway(double t, int channel) {
  return 0.6 * std::sin((2.1 + 0.37 * channel) * t + channel) +
         0.4 * std::sin((5.3 + 0.71 * channel) * t + 2 * channel);
}

Isometry3d HandHeld(double t, const Vector3d& from, double yaw, double pitch) {
  return Look(from + 0.02 * Vector3d(Sway(t, 0), Sway(t, 1), Sway(t, 2)), yaw + 0.02 * Sway(t, 3),
              pitch + 0.03 * Sway(t, 4), 0.03 * Sway(t, 5));
}

Scenario Room() {
  constexpr double kLapS = 12;
  return {FurnishedRoom(), kLapS, [](double t) {
            const double yaw = 2 * pi * t / kLapS;
            return HandHeld(t, {-0.7 * std::cos(yaw), -0.6 * std::sin(yaw), 1.45}, yaw,
                            0.33 + 0.08 * std::sin(3 * yaw));
          }};
}

// Winds up, turns left at full speed, swings round within a third of a second, and turns right.
Scenario Spin() {
  constexpr double kRate = 150 * pi / 180;
  return {FurnishedRoom(), 5, [](double t) {
            // Its slope goes from 0 to 1 around `at`.
            const auto ramp = [t](double at) {
              return 0.06 * std::log1p(std::exp((t - at) / 0.06));
            };
            const double yaw = kRate * (ramp(0.4) - 2 * ramp(3.2));
            return HandHeld(t, {0.25 * std::cos(yaw), 0.25 * std::sin(yaw), 1.4}, yaw, 0.35);
          }};
}

Scenario CorridorDrive() {
  const Isometry3d base_T_camera = Look({0.15, 0, 1.0}, 0, 0.15);
  return {Corridor(32), 20,
          [base_T_camera](double t) {
            const double x = t + 0.5 * std::expm1(-2 * t);
            return Eigen::Translation3d(x, 0.25 * std::sin(0.8 * x), 0) *
                   AngleAxisd(std::atan(0.2 * std::cos(0.8 * x)), Vector3d::UnitZ()) *
                   base_T_camera;
          },
          base_T_camera};
}

struct Entry {
  const char* name;
  const char* description;
  Scenario (*make)();
};

constexpr Entry kScenarios[] = {
    {"room", "one hand-held turn around a furnished room", Room},
    {"spin", "the same room, turning at 150 degrees a second", Spin},
    {"corridor", "a robot with drifting odometry drives 20 m, and sees 10 m ahead", CorridorDrive},
};

}  // namespace

std::string DescribeScenarios() {
  return absl::StrJoin(kScenarios, "\n", [](std::string* out, const Entry& entry) {
    absl::StrAppendFormat(out, "  %-16s %s", entry.name, entry.description);
  });
}

absl::StatusOr<Scenario> MakeScenario(const std::string& name) {
  for (const Entry& entry : kScenarios) {
    if (name == entry.name) return entry.make();
  }
  return Invalid("there is no scene '", name, "'; the scenes are\n", DescribeScenarios());
}

}  // namespace voxhub::sim
