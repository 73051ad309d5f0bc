#include "tools/simulator/scenario.h"

#include <cmath>
#include <numbers>
#include <utility>

#include <algorithm>
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "proto/status/errors.h"
#include "tools/simulator/arm_scenarios.h"
#include "tools/simulator/camera_poses.h"
#include "tools/simulator/corridors.h"
#include "tools/simulator/days.h"
#include "tools/simulator/interiors.h"
#include "tools/simulator/lively_scenarios.h"
#include "tools/simulator/route.h"
#include "tools/simulator/tags.h"

namespace voxhub::sim {
namespace {

using Eigen::AngleAxisd;
using Eigen::Isometry3d;
using Eigen::Vector3d;
using std::numbers::pi;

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

// The camera draws a figure of eight at up to 1.1 m/s, 3.5 m/s^2 and 100 degrees a second.
Scenario Swing() {
  return {.scene = FurnishedRoom(),
          .duration_s = 8,
          .world_T_camera =
              [](double t) {
                const double phase = 2 * t;
                const double start = -std::expm1(-t * t);
                const Vector3d swing(0.2 * std::sin(2 * phase), 0.35 * std::sin(phase),
                                     0.12 * std::sin(1.3 * phase));
                return HandHeld(t, start * swing + Vector3d(0, 0, 1.4),
                                0.5 + start * 0.7 * std::sin(1.1 * phase + 1),
                                0.35 + start * 0.15 * std::sin(1.7 * phase));
              },
          .has_imu = true,
          .mishaps = {.darkness = {5, 6}, .no_depth = {5, 6}, .imu_delay_s = 0.025}};
}

Scenario Brisk() {
  Scenario scenario = Swing();
  scenario.has_imu = false;
  scenario.mishaps = {};
  return scenario;
}

// The camera has a RealSense's wide lens and looks across the room, so it always sees a corner.
Scenario Bare() {
  constexpr double kLapS = 20;
  return {.scene = BareRoom(),
          .duration_s = kLapS,
          .world_T_camera =
              [](double t) {
                const double angle = 2 * pi * t / kLapS;
                return HandHeld(t, {1.9 * std::cos(angle), 1.4 * std::sin(angle), 1.45},
                                angle + 0.8 * pi, 0.2);
              },
          .focal_px = 385,
          .has_color = false};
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

Scenario Blackout() {
  Scenario scenario = CorridorDrive();
  scenario.duration_s = 20.5;
  scenario.has_imu = true;
  scenario.mishaps = {
      .darkness = {4, 7}, .no_depth = {9, 10}, .slip = {12, 13}, .odometry_reset_s = 16};
  return scenario;
}

// Forwards and in reverse, with a camera that looks to the left and sees neither floor nor ends.
Scenario BlankWall() {
  constexpr double kStrokeS = 5;
  const Isometry3d base_T_camera = Look({0.1, 0.1, 1.3}, pi / 2, 0);
  return {.scene = Wall(Pattern::kPlain),
          .duration_s = 16 * kStrokeS,
          .world_T_camera =
              [base_T_camera](double t) {
                const double x = -2 * std::cos(pi * t / kStrokeS);
                return Eigen::Translation3d(x, 0.05 * std::sin(1.5 * x), 0) *
                       AngleAxisd(std::atan(0.075 * std::cos(1.5 * x)), Vector3d::UnitZ()) *
                       base_T_camera;
              },
          .base_T_camera = base_T_camera,
          .has_imu = true,
          .odometry_scale = 1.002};
}

// Sweeps 3 m to and fro in front of the wall.
Isometry3d Sweep(double t) {
  return HandHeld(t, {-1.5 * std::cos(0.45 * t), 0.2 * std::sin(0.7 * t), 1.3 + 0.25 * std::sin(t)},
                  pi / 2 + 0.2 * std::sin(0.9 * t), 0.15 + 0.1 * std::sin(0.6 * t));
}

Scenario Poster() { return {Wall(Pattern::kPicture), 14, Sweep, std::nullopt, true}; }
Scenario Blocks() { return {PlainBlocks(), 14, Sweep, std::nullopt, true}; }

Scenario HallwayWalk() {
  constexpr double kSpeed = 1.25;
  return {.scene = Corridor(112),
          .duration_s = 100 / kSpeed + 0.5,
          .world_T_camera =
              [](double t) {
                const double x = kSpeed * (t + 0.5 * std::expm1(-2 * t));
                return HandHeld(t, {x, 0.2 * std::sin(0.5 * x), 1.45},
                                0.1 + 0.25 * std::sin(0.7 * t), 0.2);
              },
          .has_imu = true};
}

// At 1 m/s, from a standing start.
Scenario Drive(Scene scene, const Route& route, double from_m, double to_m,
               const Isometry3d& base_T_camera = Look({0.15, 0, 1.0}, 0, 0.15)) {
  return {.scene = std::move(scene),
          .duration_s = to_m - from_m + 0.5,
          .world_T_camera =
              [=](double t) {
                return route.BaseAt(from_m + t + 0.5 * std::expm1(-2 * t)) * base_T_camera;
              },
          .base_T_camera = base_T_camera,
          .odometry_drift_rad_per_m = 0.0075};
}

constexpr double kLapM = 50.3;
constexpr int kLaps = 10;

Route RingRoute() {
  std::vector<Eigen::Vector2d> corners = {{2, 0}};
  for (int lap = 0; lap <= kLaps; ++lap)
    corners.insert(corners.end(),
                   {{kRingCorner.x(), 0}, kRingCorner, {0, kRingCorner.y()}, {0, 0}});
  return Route(corners);
}

Scenario Loop() { return Drive(RingCorridor(), RingRoute(), 0, kLapM + 3); }
Scenario Laps() { return Drive(RingCorridor(), RingRoute(), 0, kLaps * kLapM + 3); }
Scenario LoopFirstPart() { return Drive(RingCorridor(), RingRoute(), 0, 30); }

// Vision alone drifts by a centimetre or two round the ring. This leaves a gap that only a loop can
// close.
Scenario BlindLoop() {
  Scenario scenario = Loop();
  scenario.mishaps = {.darkness = {25, 33}, .no_depth = {25, 33}, .slip = {28, 28.15}};
  return scenario;
}

// The wheels report 1.5 m that the robot does not drive.
Scenario SpinningLoop() {
  Scenario scenario = Loop();
  scenario.mishaps = {.darkness = {29, 33}, .no_depth = {29, 33}, .slip = {30, 31.5}};
  return scenario;
}

// The robot turns on the spot, so it sees each thing from the other side on its way back.
Scenario OutAndBack() {
  constexpr double kWayM = 18;
  constexpr double kLegS = 22;
  constexpr double kTurnS = 5;
  const Isometry3d base_T_camera = Look({0.15, 0, 1.0}, 0, 0.15);
  return {Corridor(kWayM + 2.5), 2 * kLegS + kTurnS,
          [base_T_camera](double t) {
            const auto done = [t](double from_s, double span_s) {
              return (1 - std::cos(pi * std::clamp((t - from_s) / span_s, 0.0, 1.0))) / 2;
            };
            const double x = kWayM * (done(0, kLegS) - done(kLegS + kTurnS, kLegS));
            const double yaw = std::atan(0.12 * std::cos(0.8 * x)) + pi * done(kLegS, kTurnS);
            return Eigen::Translation3d(x, 0.15 * std::sin(0.8 * x), 0) *
                   AngleAxisd(yaw, Vector3d::UnitZ()) * base_T_camera;
          },
          base_T_camera};
}

Scenario LoopSecondPart() {
  Scenario scenario =
      Drive(RingCorridor(), RingRoute(), 25, kLapM + 5, Look({0.05, 0.05, 1.25}, 0, 0.25));
  scenario.start_is_unknown = true;
  scenario.focal_px = 430;
  return scenario;
}

Scenario Twins() {
  constexpr double kX = kLaneLengthM;
  constexpr double kY = kLanePitchM;
  const Route route({{0, 0}, {kX, 0}, {kX, kY}, {0, kY}, {0, 2 * kY}, {kX, 2 * kY}});
  return Drive(TwinCorridors(), route, 0, 31);
}

Scenario TaggedTwins() {
  Scenario scenario = Twins();
  for (const int lane : {0, 2})
    AddWallTag(scenario.scene, lane, {4.4, lane * kLanePitchM + 0.6, 1.3}, -1);
  return scenario;
}

// Up and down an even number of aisles, back across their ends, and into the first again.
Scenario AllAisles(int count, double length_m) {
  std::vector<Eigen::Vector2d> corners;
  for (int aisle = 0; aisle < count; ++aisle) {
    const double from_m = aisle % 2 == 0 ? 0 : length_m;
    corners.emplace_back(from_m, aisle * kAislePitchM);
    corners.emplace_back(length_m - from_m, aisle * kAislePitchM);
  }
  corners.insert(corners.end(), {{0, 0}, {length_m, 0}});
  const double way_m = count * length_m + 2 * (count - 1) * kAislePitchM;
  // Three of the hall's corners have a tag, which the robot faces at the end of an aisle.
  Scene scene = Aisles(count, length_m);
  AddWallTag(scene, 0, {length_m + 1.1, 0, 1.1}, -1);
  AddWallTag(scene, 1, {-1.1, kAislePitchM, 1.1}, 1);
  AddWallTag(scene, 2, {length_m + 1.1, (count - 2) * kAislePitchM, 1.1}, -1);
  return Drive(std::move(scene), Route(corners), 0, way_m);
}

Scenario Building() { return AllAisles(16, 58); }
Scenario Annex() { return AllAisles(4, 21); }

struct Entry {
  const char* name;
  const char* description;
  Scenario (*make)();
  Scenario (*make_with_arm)(const ArmOptions&) = nullptr;
};

constexpr Entry kScenarios[] = {
    {"room", "one hand-held turn around a furnished room", Room},
    {"spin", "the same room, turning at 150 degrees a second", Spin},
    {"corridor", "a robot with drifting odometry drives 20 m, and sees 10 m ahead", CorridorDrive},
    {"blackout", "the same with an IMU, darkness, no depth, wheel slip and an odometry reset",
     Blackout},
    {"return", "a robot drives 18 m down a corridor, turns, and drives back", OutAndBack},
    {"wall", "a robot with an IMU drives 64 m, in 4 m strokes along a blank wall", BlankWall},
    {"poster", "a hand-held camera with an IMU sweeps a flat, patterned wall", Poster},
    {"blocks", "the same over shapes with no pattern", Blocks},
    {"swing", "a hand-held camera swings briskly and is blind for a second; its IMU is 25 ms late",
     Swing},
    {"brisk", "the same swings, with no IMU and never blind", Brisk},
    {"bare", "a camera with no colour is carried once round an empty room", Bare},
    {"hallway", "a walk of 100 m down a corridor, with a hand-held camera and an IMU", HallwayWalk},
    {"loop", "a robot whose odometry drifts by 2 m drives round a ring of corridors, 50 m long",
     Loop},
    {"laps", "the same, ten times", Laps},
    {"loop-blind", "once round, blind for 8 m, in which the wheels slip", BlindLoop},
    {"loop-spin", "once round, blind for 4 m, in which the wheels spin for 1.5 m", SpinningLoop},
    {"loop-a", "the first 30 m of that ring", LoopFirstPart},
    {"loop-b", "the rest and 5 m more at each end, by a robot with another camera and start",
     LoopSecondPart},
    {"twins", "a robot drives through three corridors, of which two look just the same", Twins},
    {"twins-tags", "the same, with an AprilTag in each of the two", TaggedTwins},
    {"building", "a robot drives 1 km, through all the aisles of a hall of 2,860 square metres",
     Building},
    {"annex", "the same at a tenth of the size", Annex},
    {"office", "a robot drives round the room, whose furniture and light go by --day",
     [] { return Office(1); }},
    {"crowd",
     "people and a poster pass a hand-held camera with an IMU, and hide up to 80% of its view",
     Crowd},
    {"rush", "the same, from a moment when the poster fills half the view", Rush},
    {"rush-drive", "that start, for a robot with odometry", RushDrive},
    {"slider", "a picture slides along a patterned wall, 2 cm in front of it", Slider},
    {"leaving", "a person sits still and then leaves, and a chair is pushed aside", Leaving},
    {"rearranged", "a walk down a corridor and back, in which a chair has been moved meanwhile",
     Rearranged},
    {"wrist", "a camera on an arm that errs by 6 cm scans things, and then a bare table", nullptr,
     Wrist},
    {"torso", "a head on two joints that sag by 4 cm under a load looks at an empty table", nullptr,
     Torso},
    {"watch", "a fixed camera watches an arm that errs by 7 cm", nullptr, Watch},
    {"fetch", "a camera with an IMU on an arm, whose base drives 7 m with odometry", nullptr,
     Fetch},
    {"hand-eye", "a camera whose mount is given 30 cm and 20 degrees wrong looks round things",
     nullptr, HandEye},
    {"tags", "the same over a bare table with AprilTags", nullptr, Tags},
    {"swivel", "the same, but only the first joint moves", nullptr, Swivel},
};

}  // namespace

std::string DescribeScenarios() {
  return absl::StrJoin(kScenarios, "\n", [](std::string* out, const Entry& entry) {
    absl::StrAppendFormat(out, "  %-16s %s", entry.name, entry.description);
  });
}

absl::StatusOr<Scenario> MakeScenario(const std::string& name, ArmOptions options, int day) {
  if (day != 1) {
    if (name == "office") return Office(day);
    return Invalid("only the scene 'office' has more than one day");
  }
  for (const Entry& entry : kScenarios) {
    if (name != entry.name) continue;
    if (entry.make != nullptr) {
      if (options.arm || options.most_error_rad)
        return Invalid("the scene '", name, "' has no arm");
      return entry.make();
    }
    if (!options.arm) {
      ASSIGN_OR_RETURN(Arm own, Arm::Load("", "", {}));
      options.arm = std::make_shared<const Arm>(std::move(own));
    }
    return entry.make_with_arm(options);
  }
  return Invalid("there is no scene '", name, "'; the scenes are\n", DescribeScenarios());
}

}  // namespace voxhub::sim
