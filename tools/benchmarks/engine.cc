// Usage: voxhub_engine RECORDING VOXEL_M DEVICE STRIDE OUT
// voxhub's side of peers.py. Times tracking and fusion over a recording, and then fusion,
// raycasting and meshing at the true poses of every STRIDEth frame, all without decoding. Writes
// OUT/trajectory.txt, and prints JSON.
#include <cstdio>
#include <deque>
#include <numeric>

#include "gpu/mesher.h"
#include "gpu/raycaster.h"
#include "proto/codecs/depth_codec.h"
#include "proto/status/macros.h"
#include "tools/cli/json.h"
#include "tools/doctor/timed_device.h"
#include "tools/recording/nearest.h"
#include "tools/replay/direct_mapping.h"

namespace voxhub {
namespace {

void Complain(const std::string& warning) { std::fprintf(stderr, "%s\n", warning.c_str()); }

struct Setup {
  Recording recording;
  double voxel_size_m = 0;
  gpu::DeviceChoice device;
  size_t stride = 1;
  std::filesystem::path out;
};

absl::StatusOr<Json> TrackAndFuse(const Setup& setup) {
  std::deque<KernelUses> by_device;
  const auto make_device = [&] {
    return MakeTimedDevice(setup.device.make(), by_device.emplace_back());
  };
  ASSIGN_OR_RETURN(const std::vector<FramePose> poses,
                   MapDirectly(setup.recording, setup.voxel_size_m, make_device, setup.out));
  Trajectory trajectory;
  absl::Duration total;
  for (const FramePose& pose : poses) {
    trajectory.push_back({pose.stamp_ns, pose.estimate.map_T_camera()});
    total += pose.mapping_time;
  }
  RETURN_IF_ERROR(WriteTrajectory(setup.out / "trajectory.txt", trajectory));
  const auto frames = static_cast<double>(poses.size());
  // The robot's, which prepares every frame. The back end's works beside it.
  KernelUses& uses = *std::ranges::max_element(
      by_device, {}, [](KernelUses& u) { return u["FilterDepth"].launches; });
  Json kernels;
  for (const auto& [name, use] : uses) {
    kernels[name] = {{"ms", 1000 * use.seconds / frames},
                     {"elements", use.elements / frames},
                     {"launches", use.launches / frames}};
  }
  return Json{
      {"ms", absl::ToDoubleMilliseconds(total) / frames},
      {"frames_fused", std::ranges::count_if(
                           poses, [](const FramePose& p) { return p.estimate.should_integrate; })},
      {"views_per_frame",
       static_cast<double>(uses["MakeIntensity"].launches - uses["FilterDepth"].launches) / frames},
      {"kernels_per_frame", kernels}};
}

absl::StatusOr<Json> AtKnownPoses(const Setup& setup) {
  constexpr int64_t kMaxGapNs = 20'000'000;
  const Sensors sensors = SensorsOf(setup.recording);
  ASSIGN_OR_RETURN(const Trajectory truth,
                   ReadTrajectory(setup.recording.folder / "groundtruth.txt", Complain));
  const std::unique_ptr<gpu::Device> device = setup.device.make();
  gpu::FramePyramid pyramid(*device, sensors.camera, sensors.noise,
                            static_cast<float>(setup.voxel_size_m));
  gpu::TsdfIntegrator integrator;
  gpu::Raycaster raycaster(*device, sensors.camera);
  Submap submap;

  double frames = 0;
  double fuse_s = 0;
  double raycast_s = 0;
  for (size_t i = 0; i < setup.recording.frames.size(); i += setup.stride) {
    ASSIGN_OR_RETURN(const Frame frame, FrameAsReceived(setup.recording, i));
    const StampedPose* known = Nearest(truth, frame.stamp_ns, kMaxGapNs);
    if (known == nullptr) continue;
    ASSIGN_OR_RETURN(const FrameImages images, DecodeImages(frame.depth, frame.color, sensors));
    ++frames;
    fuse_s += SecondsFor([&] {
      pyramid.Prepare(*device, images.depth_m, images.color);
      submap.Integrate(*device, integrator, pyramid, known->pose);
    });
    raycast_s += SecondsFor([&] {
      raycaster.Render(*device, submap.Volumes(), known->pose);
      device->Wait();
    });
  }
  std::vector<gpu::PlacedVolume> volumes;
  volumes.reserve(submap.levels.size());
  for (const gpu::TsdfVolume& level : submap.levels) volumes.push_back({&level});
  size_t triangles = 0;
  const double mesh_s = SecondsFor([&] {
    gpu::Mesher mesher(*device);
    for (size_t level = 0; level < volumes.size(); ++level) {
      std::vector<int32_t> slots(submap.levels[level].leaves().size());
      std::iota(slots.begin(), slots.end(), 1);
      triangles += gpu::Weld(mesher.Triangulate(*device, submap.levels[level], slots,
                                                std::span(volumes).first(level)))
                       .triangles.size();
    }
  });
  return Json{{"frames", frames},
              {"fuse_ms", 1000 * fuse_s / frames},
              {"raycast_ms", 1000 * raycast_s / frames},
              {"mesh_ms", 1000 * mesh_s},
              {"triangles", triangles}};
}

absl::StatusOr<Json> DepthOnTheWire(const Recording& recording) {
  double raw_bytes = 0;
  double packed_bytes = 0;
  double seconds = 0;
  for (const RecordedFrame& frame : recording.frames) {
    ASSIGN_OR_RETURN(const Image<uint16_t> depth, recording.LoadDepth(frame.depth));
    raw_bytes += sizeof(uint16_t) * depth.pixels.size();
    seconds += SecondsFor([&] { packed_bytes += CompressDepth(depth.pixels).size(); });
  }
  return Json{{"ratio", raw_bytes / packed_bytes},
              {"ms", 1000 * seconds / recording.frames.size()}};
}

absl::Status Run(const std::vector<std::string>& arguments) {
  if (arguments.size() != 5) {
    return absl::InvalidArgumentError("usage: voxhub_engine RECORDING VOXEL_M DEVICE STRIDE OUT");
  }
  Setup setup{.voxel_size_m = std::stod(arguments[1]),
              .stride = std::max(std::stoul(arguments[3]), 1ul),
              .out = arguments[4]};
  ASSIGN_OR_RETURN(setup.recording, Recording::Open(arguments[0], {}, Complain));
  ASSIGN_OR_RETURN(setup.device, gpu::ChooseDevice(arguments[2]));
  Json report = {{"device", setup.device.description}};
  ASSIGN_OR_RETURN(report["track_and_fuse"], TrackAndFuse(setup));
  ASSIGN_OR_RETURN(report["known_poses"], AtKnownPoses(setup));
  ASSIGN_OR_RETURN(report["depth_codec"], DepthOnTheWire(setup.recording));
  std::fputs(ToText(report).c_str(), stdout);
  return absl::OkStatus();
}

}  // namespace
}  // namespace voxhub

int main(int argc, char** argv) {
  const absl::Status status = voxhub::Run({argv + 1, argv + argc});
  if (!status.ok()) voxhub::Complain(std::string(status.message()));
  return status.ok() ? 0 : 1;
}
