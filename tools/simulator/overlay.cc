#include "tools/simulator/overlay.h"

#include <cmath>

#include "proto/codecs/jpeg.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/geometry/se3.h"
#include "tools/recording/pose_history.h"
#include "tools/replay/direct_mapping.h"
#include "tools/simulator/recording_writer.h"
#include "tools/simulator/rgbd_sensor.h"

namespace voxhub::sim {
namespace {

using Eigen::Isometry3d;

// Upright, at the camera, and facing the way that it looks.
Isometry3d Stance(const Isometry3d& world_T_camera) {
  const Eigen::Vector3d ahead = world_T_camera.linear().col(2);
  return Eigen::Translation3d(world_T_camera.translation()) *
         Eigen::AngleAxisd(std::atan2(ahead.y(), ahead.x()), Eigen::Vector3d::UnitZ());
}

class Overlay {
 public:
  Overlay(const Recording& recording, const Trajectory& truth, const Scenario& scenario)
      : recording_(recording), scenario_(scenario), camera_(SensorsOf(recording).camera) {
    // Recordings are mostly of a desk, which would hide those who keep the scenario's distance.
    const Eigen::Translation3d nearer(0.15, 0, 0);
    const Isometry3d scene_T_world =
        Stance(scenario.world_T_camera(0)) * nearer * Stance(truth.front().pose).inverse();
    for (const auto& [stamp_ns, pose] : truth) scene_T_camera_.Add(stamp_ns, scene_T_world * pose);
  }

  absl::StatusOr<SimulatedFrame> Frame(int index) const {
    const auto& [depth_file, color_file, scans] = recording_.frames[index];
    SimulatedFrame frame{depth_file.stamp_ns};
    ASSIGN_OR_RETURN(frame.depth, recording_.LoadDepth(depth_file));
    if (!color_file) return Invalid(depth_file.label, ": the frame has no colour");
    ASSIGN_OR_RETURN(const std::string jpeg, recording_.LoadJpeg(*color_file));
    ASSIGN_OR_RETURN(frame.color, DecodeJpeg(jpeg));

    const double units_per_m = recording_.sensors.depth_units_per_m;
    const auto is_in_front = [&](const Image<Sight>& sights, size_t i) {
      const double real = frame.depth.pixels[i];
      return sights.pixels[i].depth_m > 0 &&
             (real == 0 || sights.pixels[i].depth_m * units_per_m < real);
    };
    // Each image has a time of its own.
    frame.color_stamp_ns = recording_.counts_frames ? frame.stamp_ns : color_file->stamp_ns;
    Image<Sight> sights = MoversAt(color_file->stamp_ns);
    const Image<Rgb> color = SenseColor(sights, camera_, Isometry3d::Identity(), 1, index);
    for (size_t i = 0; i < color.pixels.size(); ++i) {
      if (is_in_front(sights, i)) frame.color.pixels[i] = color.pixels[i];
    }
    sights = MoversAt(depth_file.stamp_ns);
    const Image<uint16_t> depth = SenseDepth(sights, camera_, index);
    for (size_t i = 0; i < depth.pixels.size(); ++i) {
      if (is_in_front(sights, i))
        frame.depth.pixels[i] =
            static_cast<uint16_t>(depth.pixels[i] * units_per_m / kDepthUnitsPerM);
    }
    return frame;
  }

 private:
  // None where the truth has a gap.
  Image<Sight> MoversAt(int64_t stamp_ns) const {
    const std::optional<Isometry3d> pose = scene_T_camera_.At(recording_.FileStamp(stamp_ns));
    if (!pose) return {camera_.width, camera_.height};
    Scene movers;
    scenario_.add_movers(movers, ToSeconds(stamp_ns - recording_.frames.front().depth.stamp_ns));
    return Trace(movers, camera_, *pose);
  }

  const Recording& recording_;
  const Scenario& scenario_;
  const gpu::Camera camera_;
  PoseHistory scene_T_camera_;
};

}  // namespace

absl::Status WriteOverlaid(const Recording& recording, const Trajectory& truth,
                           const Scenario& scenario, const std::filesystem::path& folder,
                           const std::function<void()>& on_frame) {
  if (!scenario.add_movers) return Invalid("nothing moves in that scene; take one such as 'crowd'");
  const client::Sensors& sensors = recording.sensors;
  if (sensors.color || !sensors.lens.coefficients.empty() || !sensors.others.empty())
    return Invalid(recording.name,
                   " must have one camera, with no distortion and registered colour");
  const Overlay overlay(recording, truth, scenario);
  return WriteRecording({sensors, static_cast<int>(recording.frames.size()),
                         [&overlay](int index) { return overlay.Frame(index); }, truth,
                         recording.odom_T_base, recording.imu},
                        folder, on_frame);
}

}  // namespace voxhub::sim
