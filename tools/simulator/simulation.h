#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "gpu/camera.h"
#include "gpu/sensor_model.h"
#include "tools/recording/trajectory_file.h"
#include "tools/simulator/camera_flaws.h"
#include "tools/simulator/recording_writer.h"
#include "tools/simulator/scenario.h"
#include "voxhub/types.h"

namespace voxhub::sim {

struct SimulationOptions {
  int width = 640;  // The height is three quarters of it.
  double rate_hz = 30;
  std::optional<double> duration_s;  // By default the scenario's.
  uint64_t seed = 1;
  // How far to the right and down the colour sits off the depth, with no word of it in
  // sensors.yaml.
  double color_offset_px = 0;
  // Every so many frames, the depth is that of the frame before. 0 for never.
  int repeat_every = 0;
  // The clock of the odometry and the encoders less the camera's.
  double clock_offset_s = 0;
  // Both lenses distort, and the colour has a size, a mount and a narrower view of its own.
  bool raw = false;
  // How long after the whole seconds and their parts the frames are taken.
  double phase_s = 0;
  CameraFlaws flaws;
  gpu::CameraKind depth_kind = gpu::CameraKind::kStructuredLight;
  // The depth is then the truth, with no noise and no holes.
  bool exact_depth = false;
};

// What a robot would record in a scenario. The same options give the same data.
class Simulation {
 public:
  Simulation(Scenario scenario, const SimulationOptions& options);

  const Scene& scene() const { return scenario_.scene; }
  client::Sensors sensors() const;
  int frame_count() const;

  // Any thread may call it, for any frame.
  SimulatedFrame Frame(int index) const;
  // The camera's true pose at each frame.
  Trajectory Truth() const;
  // Of the base, and empty for a camera with no robot.
  Trajectory Odometry() const;
  std::vector<client::ImuSample> Imu() const;
  // It refers to this object.
  Footage ToFootage() const;

 private:
  double TimeOf(int frame) const { return frame / options_.rate_hz + options_.phase_s; }

  // Returns what a camera on the depth camera sees, if its middle row is taken at `time_s`.
  Image<Sight> SightsAt(double time_s, const gpu::Camera& camera, std::span<const double> lens,
                        const Eigen::Isometry3d& mount) const;

  Scenario scenario_;
  SimulationOptions options_;
  gpu::Camera camera_;
  gpu::Camera color_camera_;
};

// The same robot's camera that looks to the left, and has no IMU and no mishaps. It needs a base.
Scenario SideCameraOf(Scenario scenario);

}  // namespace voxhub::sim
