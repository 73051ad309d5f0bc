#include "tools/simulator/simulation.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "tools/simulator/motion_sensors.h"
#include "tools/simulator/random.h"
#include "tools/simulator/rgbd_sensor.h"

namespace voxhub::sim {
namespace {

gpu::Camera CameraOf(int width, double focal_at_640_px) {
  const int height = width * 3 / 4;
  const auto focal_px = static_cast<float>(focal_at_640_px / 640 * width);
  return {width,
          height,
          focal_px,
          focal_px,
          static_cast<float>(width - 1) / 2,
          static_cast<float>(height - 1) / 2};
}

constexpr std::array kDepthLens = {-0.12, 0.03, 0.001, -0.002};
constexpr std::array kColorLens = {0.18, -0.4, -0.003, 0.002, 0.25};

Eigen::Isometry3d CameraFromColor() {
  return Eigen::Translation3d(0.05, 0.004, -0.01) *
         Eigen::AngleAxisd(0.03, Eigen::Vector3d(0.6, -0.64, 0.48));
}

client::Camera ToClient(const gpu::Camera& c) {
  return {c.width, c.height, c.fx, c.fy, c.cx, c.cy};
}

}  // namespace

Simulation::Simulation(Scenario scenario, const SimulationOptions& options)
    : scenario_(std::move(scenario)),
      options_(options),
      camera_(CameraOf(options.width, scenario_.focal_px)),
      color_camera_(options.raw ? CameraOf(options.width * 5 / 4 + 3, 1.15 * scenario_.focal_px)
                                : camera_) {}

client::Sensors Simulation::sensors() const {
  client::Sensors sensors{ToClient(camera_), kDepthUnitsPerM, scenario_.base_T_camera,
                          scenario_.has_imu ? std::optional(CameraFromImu()) : std::nullopt};
  if (options_.raw) {
    sensors.lens.coefficients.assign(kDepthLens.begin(), kDepthLens.end());
    sensors.color = {ToClient(color_camera_),
                     {.coefficients = {kColorLens.begin(), kColorLens.end()}},
                     CameraFromColor()};
  }
  if (const std::optional<ArmedRobot>& robot = scenario_.robot) {
    using Base = client::Articulation::Base;
    const Arm& arm = *robot->arm;
    sensors.articulation = {.urdf = arm.files.urdf,
                            .base = robot->world_T_base ? Base::kPlanar : Base::kFixed,
                            .meshes = arm.files.meshes,
                            .elastic = robot->elastic};
    sensors.base_T_camera = robot->base_T_camera;
    sensors.link = robot->base_T_camera ? "" : arm.tree().links[arm.link].name;
    sensors.link_T_camera = robot->given_link_T_camera;
  }
  return sensors;
}

int Simulation::frame_count() const {
  const double duration_s = std::min(options_.duration_s.value_or(INFINITY), scenario_.duration_s);
  return std::max(static_cast<int>(std::lround(duration_s * options_.rate_hz)), 1);
}

Image<Sight> Simulation::SightsAt(double time_s, const gpu::Camera& camera,
                                  std::span<const double> lens,
                                  const Eigen::Isometry3d& mount) const {
  std::vector<Eigen::Isometry3d> world_T_rows(camera.height);
  for (int y = 0; y < camera.height; ++y) {
    const double row_s = options_.flaws.readout_s * ((y + 0.5) / camera.height - 0.5);
    world_T_rows[y] = scenario_.world_T_camera(time_s + row_s);
    if (options_.raw) world_T_rows[y] = world_T_rows[y] * mount;
  }
  return Trace(scenario_.SceneAt(time_s), options_.flaws.TrueCamera(camera), world_T_rows,
               options_.raw ? gpu::Lens::Of(0, lens) : gpu::Lens());
}

SimulatedFrame Simulation::Frame(int index) const {
  const CameraFlaws& flaws = options_.flaws;
  const bool repeats = options_.repeat_every > 1 && (index + 1) % options_.repeat_every == 0;
  const int depth_index = repeats ? index - 1 : index;
  Image<Sight> sights =
      SightsAt(TimeOf(depth_index), camera_, kDepthLens, Eigen::Isometry3d::Identity());
  const double color_stamp_s = TimeOf(index) + flaws.ColorOffsetS(TimeOf(index));
  SimulatedFrame frame{.stamp_ns = StampOf(TimeOf(index)),
                       .depth = SenseDepth(flaws.Bowed(sights), camera_,
                                           Hash(options_.seed, depth_index), options_.depth_kind),
                       .color_stamp_ns = StampOf(color_stamp_s)};
  if (options_.exact_depth) {
    std::ranges::transform(sights.pixels, frame.depth.pixels.begin(), [](const Sight& sight) {
      return static_cast<uint16_t>(
          sight.depth_m < gpu::kMaxDepthM ? std::lround(sight.depth_m * kDepthUnitsPerM) : 0);
    });
  }
  if (scenario_.mishaps.no_depth.Holds(TimeOf(index))) std::ranges::fill(frame.depth.pixels, 0);
  if (!scenario_.has_color) return frame;

  gpu::Camera color_camera = color_camera_;
  color_camera.cx += static_cast<float>(0.8 * options_.color_offset_px);
  color_camera.cy += static_cast<float>(0.6 * options_.color_offset_px);
  const double t = color_stamp_s + flaws.color_delay_s;
  if (t != TimeOf(depth_index) || options_.raw || options_.color_offset_px != 0)
    sights = SightsAt(t, color_camera, kColorLens, CameraFromColor());
  const Eigen::Isometry3d later_T_camera =
      scenario_.world_T_camera(t + kExposureS / 2).inverse() * scenario_.world_T_camera(t);
  const double auto_exposure =
      scenario_.mishaps.darkness.Holds(TimeOf(index)) ? 0.01 : 1 + 0.06 * std::sin(1.3 * t);
  frame.color =
      SenseColor(sights, color_camera, later_T_camera, auto_exposure, Hash(options_.seed, index));
  return frame;
}

Trajectory Simulation::Truth() const {
  Trajectory truth;
  for (int i = 0; i < frame_count(); ++i) {
    truth.push_back({StampOf(TimeOf(i)), scenario_.world_T_camera(TimeOf(i))});
  }
  return truth;
}

Trajectory Simulation::Odometry() const {
  return SenseOdometry(scenario_, TimeOf(frame_count()), options_.clock_offset_s, options_.seed);
}

std::vector<client::ImuSample> Simulation::Imu() const {
  return SenseImu(scenario_, TimeOf(frame_count()), options_.seed);
}

Footage Simulation::ToFootage() const {
  Footage footage{sensors(), frame_count(), [this](int index) { return Frame(index); },
                  Truth(),   Odometry(),    Imu()};
  if (const std::optional<ArmedRobot>& robot = scenario_.robot) {
    Footage::Joints& joints = footage.joints.emplace(
        Footage::Joints{SenseJoints(*robot, TimeOf(frame_count()), options_.clock_offset_s),
                        {robot->arm->JointNames()},
                        robot->base_T_camera.value_or(robot->link_T_camera),
                        robot->arm->folder,
                        robot->arm->files.mesh_files});
    for (int i = 0; i < frame_count(); ++i) {
      const Eigen::VectorXd positions = robot->joints(TimeOf(i));
      joints.truth.rows.push_back({StampOf(TimeOf(i)), {positions.begin(), positions.end()}});
    }
  }
  return footage;
}

Scenario SideCameraOf(Scenario scenario) {
  const Eigen::Isometry3d base_T_first = scenario.base_T_camera.value();
  const Eigen::Isometry3d base_T_side = Eigen::Translation3d(0, 0.1, -0.1) *
                                        Eigen::AngleAxisd(M_PI / 2, Eigen::Vector3d::UnitZ()) *
                                        base_T_first;
  scenario.world_T_camera = [first = scenario.world_T_camera,
                             first_T_side = base_T_first.inverse() * base_T_side](double time_s) {
    return first(time_s) * first_T_side;
  };
  scenario.base_T_camera = base_T_side;
  scenario.has_imu = false;
  scenario.mishaps = {};
  return scenario;
}

}  // namespace voxhub::sim
