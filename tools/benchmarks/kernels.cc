// Times each kernel in the stage that it belongs to, on 640x480 frames of the simulated room with
// 1 cm voxels. The environment's VOXHUB_DEVICE picks the device.
//
// On the CPU, `x_limit` is a kernel's time over the least that this machine could take: the longest
// of moving its bytes, making its indexed loads and doing its arithmetic, at the rates measured
// here. The work for each element is counted from the source, and is a lower bound.
#include <benchmark/benchmark.h>

#include <cstdlib>
#include <functional>
#include <numeric>

#include "gpu/aligner.h"
#include "gpu/device_choice.h"
#include "proto/codecs/decode.h"
#include "proto/codecs/depth_codec.h"
#include "server/map/map.h"
#include "server/sensors/frame_warp.h"
#include "server/sensors/reference_view.h"
#include "tools/benchmarks/machine_limits.h"
#include "tools/doctor/fused_surface.h"
#include "tools/doctor/timed_device.h"
#include "tools/simulator/simulation.h"

namespace voxhub {
namespace {

// Each stage does the work for one frame.
class Stages {
 public:
  explicit Stages(const gpu::DeviceChoice& choice) : device_(MakeTimedDevice(choice.make(), uses)) {
    const Trajectory truth = simulation_.Truth();
    for (int i = 0; i <= 30; i += 3) {
      const sim::SimulatedFrame frame = simulation_.Frame(i);
      const EncodedImage depth{Encoding::kDepthPaletteZstd, frame.depth.width, frame.depth.height,
                               CompressDepth(frame.depth.pixels)};
      depth_ = *DecodeDepth(depth, simulation_.sensors().depth_units_per_m);
      color_ = frame.color;
      pose_ = truth[i].pose;
      Prepare();
      Integrate();
    }
    volumes_ = submap_.Volumes();
    Model();
  }

  void Warp() {
    CameraCalibration calibration;
    calibration.values[CameraCalibration::kOptics] = 0.01;
    pyramid_.Prepare(
        *device_, depth_, color_,
        CorrectionOf(CameraModel(pyramid_.levels().front().camera, calibration, {}), pyramid_));
  }
  void Prepare() { pyramid_.Prepare(*device_, depth_, color_); }
  void Integrate() { submap_.Integrate(*device_, integrator_, pyramid_, pose_); }
  // Both leave the other stages much the same work.
  void Mask() {
    const gpu::Camera& cells = pyramid_.levels()[pyramid_.low_res_level()].camera;
    pyramid_.SetStaticProbability(*device_, {cells.width, cells.height, 0.95f});
    pyramid_.DropDynamicPixels(*device_);
    pyramid_.SetStaticProbability(*device_, {});
  }
  void Decay() {
    decay_.SetFreeRange(*device_, FreeRangeOf(pyramid_.DownloadLowRes(*device_)));
    submap_.Decay(*device_, decay_, pose_ * Eigen::Translation3d(0, 0, 0.2), 1);
  }
  void Model() { aligner_.RenderModel(*device_, volumes_, pose_); }
  void Align() {
    aligner_.Linearize(*device_, pyramid_, 0, Eigen::Isometry3d::Identity(),
                       {0.003f, 0.05f, 20, 1});
  }
  void Compare() {
    aligner_.CorrelateGradients(*device_, pyramid_, 1, Eigen::Isometry3d::Identity(),
                                {0.005f, 0.09f, 20, 1});
  }
  void View() { raycaster_.Render(*device_, volumes_, pose_); }
  void Copy() { gpu::TsdfVolume(*device_, kVoxelM).CatchUp(*device_, submap_.levels.front()); }
  void Load() { gpu::TsdfVolume(*device_, submap_.levels.front().Download(*device_)); }
  void Export() { gpu::FusedSurface(*device_, volumes_, Everywhere()); }

  KernelUses uses;

 private:
  static constexpr float kVoxelM = 0.01f;
  static constexpr gpu::Camera kCamera{640, 480, 525, 525, 319.5f, 239.5f};

  const sim::Simulation simulation_{*sim::MakeScenario("room"), {}};
  const std::unique_ptr<gpu::Device> device_;
  gpu::FramePyramid pyramid_{*device_, kCamera, {}, kVoxelM};
  gpu::Aligner aligner_{*device_, pyramid_};
  gpu::Raycaster raycaster_{*device_, kCamera};
  gpu::TsdfIntegrator integrator_;
  gpu::TsdfDecay decay_;
  Submap submap_;
  std::vector<gpu::PlacedVolume> volumes_;
  Image<float> depth_;
  Image<Rgb> color_;
  Eigen::Isometry3d pose_;
};

struct Case {
  const char* kernel;
  void (Stages::*stage)();
  Work per_element;  // Given for the hot kernels.
};

const Case kCases[] = {
    {"FilterDepth", &Stages::Prepare, {.bytes = 8, .operations = 60}},
    {"HalveDepth", &Stages::Prepare, {.bytes = 20, .operations = 45}},
    {"HalveColor", &Stages::Prepare, {.bytes = 20}},
    {"HalveIntensity", &Stages::Prepare},
    {"MeasureIncidence", &Stages::Prepare},
    {"FindFarthest", &Stages::Prepare},
    {"WarpPixels", &Stages::Warp, {.bytes = 16, .indexed_loads = 8, .operations = 150}},
    {"PackPixels", &Stages::Prepare, {.bytes = 16, .indexed_loads = 1, .operations = 12}},
    {"PackNormals", &Stages::Prepare},
    {"MakeIntensity", &Stages::Prepare},
    {"FindMissingLeaves", &Stages::Integrate},
    {"SelectLeaves", &Stages::Integrate},
    // A voxel that a reading reaches costs over twice this.
    {"IntegrateVoxels", &Stages::Integrate, {.bytes = 8, .indexed_loads = 1, .operations = 22}},
    {"DropDynamicPixels", &Stages::Mask},
    {"FindSeenThroughLeaves", &Stages::Decay},
    {"DecayVoxels", &Stages::Decay},
    {"FindNegativeMasks", &Stages::Load, {.bytes = 2048}},
    {"BoundRays", &Stages::View},
    // A ray that hits after two steps.
    {"CastRays", &Stages::View, {.bytes = 12, .indexed_loads = 21, .operations = 290}},
    {"DifferentiateSurface", &Stages::Model},
    {"AlignPixels", &Stages::Align, {.bytes = 36, .indexed_loads = 5, .operations = 190}},
    {"CorrelateGradients", &Stages::Compare},
    {"WriteTableEntries", &Stages::Copy},
    {"CopyChangedLeaves", &Stages::Copy},
    {"MergeVoxels", &Stages::Export},
    {"CountTriangles", &Stages::Export},
    {"EmitTriangles", &Stages::Export},
};

void Measure(benchmark::State& state, Stages& stages, const Case& c, const MachineLimits* limits) {
  KernelUse total;
  while (state.KeepRunning()) {
    stages.uses.clear();
    std::invoke(c.stage, stages);
    const KernelUse& use = stages.uses[c.kernel];
    state.SetIterationTime(use.seconds);
    total.seconds += use.seconds;
    total.elements += use.elements;
  }
  state.counters["ns_per_element"] = 1e9 * total.seconds / total.elements;
  if (limits == nullptr || c.per_element.bytes == 0) return;
  const auto [seconds, resource] = limits->LeastTimeFor(c.per_element);
  state.counters["x_limit"] = total.seconds / (seconds * total.elements);
  state.SetLabel(resource);
}

}  // namespace
}  // namespace voxhub

int main(int argc, char** argv) {
  constexpr int kIterations = 30;
  benchmark::Initialize(&argc, argv);
  const char* name = std::getenv("VOXHUB_DEVICE");
  const auto device = voxhub::gpu::ChooseDevice(name != nullptr ? name : "auto");
  if (!device.ok()) {
    std::fprintf(stderr, "%s\n", device.status().ToString().c_str());
    return 1;
  }
  const voxhub::MachineLimits limits = voxhub::MachineLimits::Measure();
  const bool on_cpu = !device->description.starts_with("CUDA");
  benchmark::AddCustomContext("device", device->description);
  benchmark::AddCustomContext("CPU limits", limits.Describe());
  voxhub::Stages stages(*device);
  for (const voxhub::Case& c : voxhub::kCases) {
    const auto measure = [&](benchmark::State& s) {
      voxhub::Measure(s, stages, c, on_cpu ? &limits : nullptr);
    };
    benchmark::RegisterBenchmark(c.kernel, measure)
        ->UseManualTime()
        ->Iterations(kIterations)
        ->Unit(benchmark::kMillisecond);
  }
  benchmark::RunSpecifiedBenchmarks();
  return 0;
}
