#include "tools/simulator/arm_scenarios.h"

#include <cmath>
#include <numbers>
#include <utility>

#include "server/geometry/se3.h"
#include "tools/simulator/camera_poses.h"
#include "tools/simulator/corridors.h"
#include "tools/simulator/encoder_errors.h"
#include "tools/simulator/tables.h"

namespace voxhub::sim {
namespace {

using Eigen::Isometry3d;
using Eigen::Vector3d;
using std::numbers::pi;
using Path = std::function<Isometry3d(double)>;

// The paths are for an arm of 1.3 m, and scale with it.
double ScaleOf(const ArmOptions& options) { return options.arm->ReachM() / 1.3; }

Isometry3d LookAt(const Vector3d& from, const Vector3d& target, double roll) {
  const Vector3d ahead = (target - from).normalized();
  // Its top is towards the table's far side, even when it looks straight down.
  const Vector3d right = ahead.cross(Vector3d(1, 0, 1)).normalized();
  Isometry3d pose{Eigen::Translation3d(from)};
  pose.linear() << right, ahead.cross(right), ahead;
  return pose * Eigen::AngleAxisd(roll, Vector3d::UnitZ());
}

// With the camera on the arm. The encoders are true, for now.
Scenario Moving(
    const ArmOptions& options, Scene scene, double duration_s, const JointPath& joints,
    const Path& world_T_base = [](double) { return Isometry3d::Identity(); }) {
  const std::shared_ptr<const Arm>& arm = options.arm;
  const Isometry3d mount = arm->UsualMount();
  return {
      .scene = std::move(scene),
      .duration_s = duration_s,
      .world_T_camera =
          [=](double t) {
            return world_T_base(t) * arm->tree().BaseFromLink(arm->link, joints(t)) * mount;
          },
      .add_movers = [=](Scene& all, double t) { arm->Draw(world_T_base(t), joints(t), all); },
      .robot =
          ArmedRobot{
              .arm = arm, .joints = joints, .link_T_camera = mount, .given_link_T_camera = mount}};
}

JointPath Following(const ArmOptions& options, double duration_s, const Path& base_T_camera) {
  return options.arm->Follow(base_T_camera, options.arm->UsualMount(), duration_s);
}

Scenario WithCables(Scenario scenario, const ArmOptions& options, double usual_error_m) {
  ArmedRobot& robot = scenario.robot.value();
  robot.errors = CableErrors(*options.arm, robot.joints, scenario.duration_s,
                             {options.most_error_rad, usual_error_m}, options.seed);
  return scenario;
}

// Off by 30 cm and 20 degrees.
Scenario WithWrongMount(Scenario scenario, const ArmOptions& options) {
  Vector6d error;
  error << 0.3 * Vector3d(2, -1, 2) / 3, pi / 9 * Vector3d(-1, 2, 2) / 3;
  scenario.robot.value().given_link_T_camera = options.arm->UsualMount() * Retract(error);
  return WithCables(std::move(scenario), options, 0);
}

constexpr double kSurveyS = 24;

// Looks at the middle of the things from all sides, and rolls.
JointPath Survey(const ArmOptions& options) {
  return Following(options, kSurveyS, [scale = ScaleOf(options)](double t) {
    const Vector3d from(0.42 + 0.16 * std::sin(1.05 * t), 0.2 + 0.4 * std::sin(0.65 * t),
                        0.36 + 0.1 * std::sin(0.85 * t + 1));
    const Vector3d target(0.66 + 0.15 * std::sin(0.5 * t + 3), 0.4 - 0.12 * std::sin(0.65 * t),
                          kTableHeightM);
    return LookAt(scale * from, target, 1.1 * std::sin(0.42 * t));
  });
}

}  // namespace

Scenario Wrist(const ArmOptions& options) {
  constexpr double kDurationS = 16;
  const JointPath joints = Following(options, kDurationS, [scale = ScaleOf(options)](double t) {
    const double azimuth = -0.05 + 0.95 * std::cos(2 * pi * t / 12);
    const double radius_m = scale * (0.45 + 0.07 * std::sin(1.3 * t));
    return Look({radius_m * std::cos(azimuth), radius_m * std::sin(azimuth),
                 scale * (0.38 + 0.08 * std::sin(0.9 * t))},
                azimuth + 0.15 * std::sin(1.1 * t), 1.15 + 0.12 * std::sin(1.7 * t),
                0.2 * std::sin(0.8 * t));
  });
  return WithCables(Moving(options, ClutteredTable(), kDurationS, joints), options, 0.06);
}

Scenario Torso(const ArmOptions& options) {
  constexpr double kDurationS = 12;
  const JointPath joints = Following(options, kDurationS, [scale = ScaleOf(options)](double t) {
    return Look(scale * Vector3d(0.45 + 0.12 * std::sin(0.8 * t), 0.1 * std::sin(0.5 * t),
                                 0.42 + 0.06 * std::sin(1.3 * t)),
                0.25 * std::sin(0.6 * t), 1.15 + 0.1 * std::sin(t));
  });
  Scenario scenario = Moving(options, BareTable(), kDurationS, joints);
  const Sag sag = SagOf(*options.arm, joints, kDurationS, {options.most_error_rad, 0.04});
  ArmedRobot& robot = scenario.robot.value();
  robot.errors = sag.errors;
  const std::vector<Joint>& all = options.arm->tree().joints;
  robot.elastic = {{all[sag.first].name, all[sag.second].name, sag.sign}};
  return scenario;
}

Scenario Watch(const ArmOptions& options) {
  constexpr double kDurationS = 12;
  const double scale = ScaleOf(options);
  const JointPath joints = Following(options, kDurationS, [scale](double t) {
    return Look(scale * Vector3d(0.5 + 0.12 * std::sin(0.9 * t), 0.3 * std::sin(0.6 * t),
                                 0.36 + 0.12 * std::sin(1.2 * t)),
                0.5 * std::sin(0.7 * t), 0.9 + 0.4 * std::sin(0.8 * t), 0.5 * std::sin(0.5 * t));
  });
  Scenario scenario =
      WithCables(Moving(options, ClutteredTable(), kDurationS, joints), options, 0.07);
  const Isometry3d base_T_camera = Look(scale * Vector3d(0.9, -1.3, 0.75), 2.0, 0.3);
  scenario.world_T_camera = [base_T_camera](double) { return base_T_camera; };
  scenario.robot.value().base_T_camera = base_T_camera;
  return scenario;
}

Scenario Fetch(const ArmOptions& options) {
  constexpr double kDurationS = 14;
  const JointPath joints = Following(options, kDurationS, [scale = ScaleOf(options)](double t) {
    return Look(scale * Vector3d(0.5 + 0.08 * std::sin(1.1 * t), 0.2 * std::sin(0.7 * t),
                                 0.55 + 0.1 * std::sin(0.9 * t)),
                0.5 * std::sin(0.7 * t), 0.3 + 0.15 * std::sin(1.2 * t), 0.15 * std::sin(t));
  });
  const Path world_T_base = [](double t) -> Isometry3d {
    const double x = 0.5 * (t + 0.5 * std::expm1(-2 * t));
    return Eigen::Translation3d(x, 0.2 * std::sin(0.8 * x), 0.5) *
           Eigen::AngleAxisd(std::atan(0.16 * std::cos(0.8 * x)), Vector3d::UnitZ());
  };
  Scenario scenario =
      WithCables(Moving(options, Corridor(32), kDurationS, joints, world_T_base), options, 0.04);
  scenario.robot.value().world_T_base = world_T_base;
  scenario.has_imu = true;
  return scenario;
}

Scenario HandEye(const ArmOptions& options) {
  return WithWrongMount(Moving(options, ClutteredTable(), kSurveyS, Survey(options)), options);
}

Scenario Tags(const ArmOptions& options) {
  return WithWrongMount(Moving(options, TaggedTable(), kSurveyS, Survey(options)), options);
}

Scenario Swivel(const ArmOptions& options) {
  const int first = options.arm->tree().JointsAbove(options.arm->link).front();
  const JointPath joints = [first, start = Survey(options)(0)](double t) {
    Eigen::VectorXd positions = start;
    positions[first] += 0.6 * std::sin(0.8 * t);
    return positions;
  };
  return WithWrongMount(Moving(options, ClutteredTable(), 8, joints), options);
}

}  // namespace voxhub::sim
