// These stages run each kernel on 640x480 frames of the simulated room, with 1 cm voxels.
#pragma once

#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "gpu/aligner.h"
#include "gpu/surfel_integrator.h"
#include "proto/codecs/decode.h"
#include "proto/codecs/depth_codec.h"
#include "server/map/map.h"
#include "server/sensors/frame_warp.h"
#include "server/sensors/reference_view.h"
#include "tools/doctor/fused_surface.h"
#include "tools/doctor/kernel_work.h"
#include "tools/doctor/timed_device.h"
#include "tools/doctor/workbench.h"
#include "tools/simulator/simulation.h"

namespace voxhub {

class Stages;

struct KernelStage {
  const char* kernel;
  void (Stages::*stage)();
  Work per_element;  // It is given for the hot kernels.
};

// Lists every kernel.
std::span<const KernelStage> KernelStages();

// Each stage does the work for one frame.
class Stages {
 public:
  explicit Stages(std::unique_ptr<gpu::Device> device)
      : device_(MakeTimedDevice(std::move(device), uses_)) {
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

  // Runs the kernel's stage once.
  KernelUse Time(const KernelStage& kernel) {
    uses_.clear();
    (this->*kernel.stage)();
    return uses_[kernel.kernel];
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
  void Align() { aligner_.Linearize(*device_, pyramid_, 0, Eigen::Isometry3d::Identity(), kFine); }
  void Compare() {
    aligner_.LinearizeAndCorrelate(*device_, pyramid_, Eigen::Isometry3d::Identity(), {0, kFine},
                                   {1, kCoarse});
  }
  void Iterate() {
    aligner_.Iterate(*device_, pyramid_,
                     {.view_T_camera = Eigen::Isometry3d(Eigen::Translation3d(0.01, 0, 0)),
                      .prior = {.covariance = gpu::Matrix6d::Identity()},
                      .levels = {{{1, kCoarse}, /*max_iterations=*/3}}});
  }
  void Scan() {
    gpu::TsdfVolume volume(*device_, kVoxelM);
    gpu::SurfelIntegrator().Integrate(*device_, surfels_, volume);
  }
  void View() { raycaster_.Render(*device_, volumes_, pose_); }
  void Copy() { gpu::TsdfVolume(*device_, kVoxelM).CatchUp(*device_, submap_.levels.front()); }
  void Load() { gpu::TsdfVolume(*device_, submap_.levels.front().Download(*device_)); }
  void Export() { gpu::FusedSurface(*device_, volumes_, Everywhere()); }

 private:
  static constexpr gpu::AlignmentWeights kFine{0.003f, 0.05f, 20, 1};
  static constexpr gpu::AlignmentWeights kCoarse{0.005f, 0.09f, 20, 1};
  static constexpr float kVoxelM = 0.01f;
  static constexpr gpu::Camera kCamera{640, 480, 525, 525, 319.5f, 239.5f};

  KernelUses uses_;
  const std::vector<gpu::Surfel> surfels_ = gpu::SphereOfSurfels(30'000, 60);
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

}  // namespace voxhub
