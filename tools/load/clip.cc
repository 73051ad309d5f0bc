#include "tools/load/clip.h"

#include <algorithm>
#include <utility>

#include "gpu/frame_pyramid.h"

namespace voxhub {

namespace {

// The noise is taken to be the usual one of the camera's kind.
int HalvingsFor(const client::Sensors& sensors, double voxel_size_m) {
  if (!sensors.has_camera() || sensors.articulation || sensors.kind == client::CameraKind::kStereo)
    return 0;
  const client::Camera& camera = sensors.camera;
  int halvings = gpu::FramePyramid::HalvingsFor(
      {camera.width, camera.height, static_cast<float>(camera.fx), static_cast<float>(camera.fy)},
      gpu::UsualNoise(static_cast<gpu::CameraKind>(sensors.kind)),
      static_cast<float>(voxel_size_m));
  for (const client::Sensors& other : sensors.others)
    halvings = std::min(halvings, HalvingsFor(other, voxel_size_m));
  return halvings;
}

}  // namespace

absl::StatusOr<Clip> Clip::Of(const Recording& recording, std::optional<double> voxel_size_m,
                              const Warn& warn) {
  Clip clip;
  clip.recording_ = &recording;
  for (const RecordedFrame& frame : recording.frames) {
    if (absl::StatusOr<LoadedFrame> loaded = LoadedFrame::Of(recording, frame, warn); loaded.ok()) {
      if (voxel_size_m)
        RETURN_IF_ERROR(
            loaded->Reduce(recording.sensors, HalvingsFor(recording.sensors, *voxel_size_m)));
      clip.frames_.push_back(*std::move(loaded));
      clip.stamps_ns_.push_back(frame.depth.stamp_ns);
    } else {
      warn(absl::StrCat(loaded.status().message(), "; the frame is left out"));
    }
  }
  if (clip.frames_.size() < 2)
    return Invalid(recording.name, " needs two frames or more to have a rate");
  return clip;
}

std::vector<Clip::Cue> Clip::Lap(int lap) const {
  const bool back = lap % 2 == 1;
  const auto time_of = [&](int64_t stamp_ns) {
    return lap * length_ns() +
           (back ? stamps_ns_.back() - stamp_ns : stamp_ns - stamps_ns_.front());
  };
  const auto restamp = [&](auto& images) {
    images.stamp_ns = time_of(images.stamp_ns);
    if (images.color_stamp_ns) images.color_stamp_ns = time_of(*images.color_stamp_ns);
  };
  std::vector<Cue> cues;
  for (const auto& [stamp_ns, pose] : recording_->odom_T_base)
    cues.push_back({time_of(stamp_ns), client::OdometrySample{time_of(stamp_ns), pose}});
  for (const auto& [stamp_ns, rate, force] : recording_->imu)
    cues.push_back(
        {time_of(stamp_ns), client::ImuSample{time_of(stamp_ns), (back ? -1 : 1) * rate, force}});
  for (JointTable::Row row : recording_->joints.rows) {
    row.stamp_ns = time_of(row.stamp_ns);
    cues.push_back({row.stamp_ns, recording_->joints.SampleOf(row)});
  }
  for (size_t i = 0; i < frames_.size(); ++i) {
    client::Frame frame = frames_[i].ToSend();
    restamp(frame);
    for (client::Shot& shot : frame.others) restamp(shot);
    for (client::Scan& scan : frame.scans) scan.stamp_ns = time_of(scan.stamp_ns);
    cues.push_back({frame.stamp_ns, frame, stamps_ns_[i]});
  }
  // The moment at which it turns belongs to the lap before.
  std::erase_if(cues, [&](const Cue& cue) {
    return cue.time_ns < lap * length_ns() + std::min(lap, 1) ||
           cue.time_ns > (lap + 1) * length_ns();
  });
  std::ranges::stable_sort(cues, {}, &Cue::time_ns);
  return cues;
}

}  // namespace voxhub
