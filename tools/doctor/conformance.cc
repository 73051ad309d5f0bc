#include "tools/doctor/conformance.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "gpu/aligner.h"
#include "gpu/surfel_integrator.h"
#include "server/geometry/se3.h"
#include "server/map/map.h"
#include "server/sensors/frame_warp.h"
#include "tools/doctor/fused_surface.h"
#include "tools/doctor/workbench.h"
#include "tools/evaluation/measures.h"
#include "tools/simulator/corridors.h"
#include "tools/simulator/interiors.h"
#include "tools/simulator/rgbd_sensor.h"

namespace voxhub::gpu {
namespace {

constexpr double kTippedShare = 5e-4;

// Down a corridor, so that every level of a submap gets readings.
Eigen::Isometry3d PoseOf(int frame) {
  return Looking({0.9 * frame, 0.1 * frame - 0.2, 1.2}, 0.25 - 0.15 * frame, 0.2);
}

FrameImages NoisyFrame(const Eigen::Isometry3d& world_T_camera, uint64_t seed) {
  const Image<sim::Sight> sights = sim::Trace(sim::Corridor(20), kOddCamera, world_T_camera);
  const Image<uint16_t> units = sim::SenseDepth(sights, kOddCamera, seed);
  FrameImages images{{units.width, units.height},
                     sim::SenseColor(sights, kOddCamera, Eigen::Isometry3d::Identity(), 1, seed)};
  std::ranges::transform(units.pixels, images.depth_m.pixels.begin(),
                         [](uint16_t z) { return static_cast<float>(z / sim::kDepthUnitsPerM); });
  return images;
}

// A band of the prepared frame gets every degree of stillness.
void AddMovers(Workbench& bench) {
  const Camera& cells = bench.pyramid.levels()[bench.pyramid.low_res_level()].camera;
  Image<float> static_probability(cells.width, cells.height, 1);
  for (int y = 0; y < cells.height; ++y) {
    for (int x = 0; x < 10; ++x) static_probability.at(20 + x, y) = static_cast<float>(x) / 10;
  }
  bench.pyramid.SetStaticProbability(*bench.device, static_probability);
}

// With the padding of its rows, which must stay zero.
template <typename T>
std::vector<T> Pixels(Device& device, const ImageRef<T>& image) {
  std::vector<T> pixels(static_cast<size_t>(image.stride) * image.height);
  device.Download({pixels.data(), image.pixels, {pixels.size() * sizeof(T)}});
  return pixels;
}

template <typename T, typename Same>
double ShareThatDiffers(const std::vector<T>& a, const std::vector<T>& b, const Same& same) {
  if (a.size() != b.size() || a.empty()) return 1;
  double differing = 0;
  for (size_t i = 0; i < a.size(); ++i) differing += same(a[i], b[i]) ? 0 : 1;
  return differing / static_cast<double>(a.size());
}

auto Within(float tolerance) {
  return [tolerance](float a, float b) { return std::abs(a - b) <= tolerance; };
}

template <typename Matrix>
double RelativeGap(const Matrix& got, const Matrix& expected) {
  return (got - expected).norm() / std::min(got.norm(), expected.norm());
}

// Each check takes an object of its own.
class Conformance {
 public:
  explicit Conformance(std::unique_ptr<Device> device) : tested_(std::move(device)) {}

  void PreparesTheSamePyramid();
  void FusesTheSameVoxels();
  void FusesTheSameSphereOfSurfels();
  void RendersTheSameView();
  void ReducesToTheSameNormalEquations();
  void IteratesToTheSamePose();
  void ComparesTheSameGradients();
  void MergesAndMeshesTheSameSurface();
  void CatchesACopyUp();

  // It names the first figure that was out of its bounds.
  const absl::Status& status() const { return status_; }

 private:
  void Expect(bool holds, const std::string& failure) {
    if (!holds) status_.Update(absl::InternalError(failure));
  }
  void ExpectBelow(const char* figure, double value, double bound) {
    Expect(std::abs(value) < bound,
           absl::StrCat(figure, " is ", value, ", and not within ", bound));
  }
  void ExpectAbove(const char* figure, double value, double bound) {
    Expect(value > bound, absl::StrCat(figure, " is ", value, ", and not above ", bound));
  }

  // Gives both devices the very same voxels.
  void ShareAMap() {
    for (int i = 0; i < 3; ++i) reference_.Integrate(NoisyFrame(PoseOf(i), i), PoseOf(i));
    tested_.submap.levels.clear();
    for (TsdfVolume& level : reference_.submap.levels) {
      const HostGrid content = level.Download(*reference_.device);
      level = TsdfVolume(*reference_.device, content);
      tested_.submap.levels.emplace_back(*tested_.device, content);
    }
  }

  Workbench reference_{MakeCpuDevice(CpuCode::kPerElement)};
  Workbench tested_;
  absl::Status status_;
};

void Conformance::PreparesTheSamePyramid() {
  const FrameImages images = NoisyFrame(PoseOf(0), 1);
  // Every parameter is set, so that the warp moves each pixel of both images.
  const CameraModel model(kOddCamera, {CameraCalibration::Vector::LinSpaced(0.02, -0.01)},
                          {Eigen::Vector<double, 6>::Constant(0.4)});
  const FrameCorrection warp = CorrectionOf(model, reference_.pyramid);
  Device& mine = *tested_.device;
  Device& theirs = *reference_.device;
  for (const Image<Rgb>& color : {images.color, Image<Rgb>()}) {
    tested_.pyramid.Prepare(mine, images.depth_m, color, warp);
    reference_.pyramid.Prepare(theirs, images.depth_m, color, warp);
    ExpectBelow(
        "the share of other packed colours",
        ShareThatDiffers(Pixels(mine, tested_.pyramid.packed_colors()),
                         Pixels(theirs, reference_.pyramid.packed_colors()), std::equal_to()),
        kTippedShare);
    ExpectBelow("the share of other readings",
                ShareThatDiffers(Pixels(mine, tested_.pyramid.readings()),
                                 Pixels(theirs, reference_.pyramid.readings()),
                                 [](uint32_t a, uint32_t b) {
                                   return std::abs(int64_t{a >> 11} - (b >> 11)) <= 1 &&
                                          std::abs(int64_t{a & 255} - (b & 255)) <= 1;
                                 }),
                kTippedShare);
    for (size_t i = 0; i < reference_.pyramid.levels().size(); ++i) {
      const FramePyramid::Level& a = tested_.pyramid.levels()[i];
      const FramePyramid::Level& b = reference_.pyramid.levels()[i];
      ExpectBelow("the share of other depths",
                  ShareThatDiffers(Pixels(mine, a.depth.ref()), Pixels(theirs, b.depth.ref()),
                                   Within(1e-5f)),
                  kTippedShare);
      ExpectBelow("the share of other intensities",
                  ShareThatDiffers(Pixels(mine, a.intensity.ref()),
                                   Pixels(theirs, b.intensity.ref()), Within(0.5f)),
                  kTippedShare);
    }
  }
}

void Conformance::FusesTheSameVoxels() {
  for (int i = 0; i < 4; ++i) {
    FrameImages images = NoisyFrame(PoseOf(i), i);
    if (i == 1) images.color = {};
    for (Workbench* bench : {&tested_, &reference_}) {
      Device& device = *bench->device;
      bench->pyramid.Prepare(device, images.depth_m, images.color);
      if (i == 2) AddMovers(*bench);
      bench->pyramid.DropDynamicPixels(device);
      bench->submap.Integrate(device, bench->integrator, bench->pyramid, PoseOf(i));
    }
  }
  // Wears all that is within 2 m of the first camera.
  for (Workbench* bench : {&tested_, &reference_}) {
    TsdfDecay decay;
    decay.SetFreeRange(*bench->device, {kOddCamera, {kOddCamera.width, kOddCamera.height, 2}});
    ExpectAbove("the decayed area", bench->submap.Decay(*bench->device, decay, PoseOf(0), 0.5f),
                0.3);
  }
  for (int level = 0; level < 2; ++level) {
    // Through a common order of leaves, since one tipped reading adds a leaf and shifts the rest.
    const HostGrid a = tested_.submap.levels[level].Download(*tested_.device);
    const HostGrid b = reference_.submap.levels[level].Download(*reference_.device);
    std::vector<std::pair<uint32_t, uint32_t>> mine;
    std::vector<std::pair<uint32_t, uint32_t>> theirs;
    for (size_t j = 0; j < b.leaves.size(); ++j) {
      const size_t i = std::ranges::find(a.leaves, b.leaves[j]) - a.leaves.begin();
      for (size_t v = 0; v < kLeafVoxels && i < a.leaves.size(); ++v) {
        mine.emplace_back(a.voxels[i * kLeafVoxels + v], a.colors[i * kLeafVoxels + v]);
        theirs.emplace_back(b.voxels[j * kLeafVoxels + v], b.colors[j * kLeafVoxels + v]);
      }
    }
    ExpectAbove("the count of leaves", static_cast<double>(b.leaves.size()), 100);
    Expect(std::max(a.leaves.size(), b.leaves.size()) <= mine.size() / kLeafVoxels + 2,
           "it has other leaves");
    const auto same = [](const auto& p, const auto& q) {
      return WeightOf(p.first) == WeightOf(q.first) &&
             std::abs(DistanceOf(p.first) - DistanceOf(q.first)) < 0.01f &&
             Norm(ColorOf(p.second) - ColorOf(q.second)) < 1;
    };
    ExpectBelow("the share of other voxels", ShareThatDiffers(mine, theirs, same), kTippedShare);
  }
}

void Conformance::FusesTheSameSphereOfSurfels() {
  constexpr float kRadiusVoxels = 12;
  const std::vector<Surfel> surfels = SphereOfSurfels(8000, kRadiusVoxels);
  std::vector<HostGrid> grids;
  for (Workbench* bench : {&tested_, &reference_}) {
    SurfelIntegrator().Integrate(*bench->device, surfels, bench->submap.levels[0]);
    grids.push_back(bench->submap.levels[0].Download(*bench->device));
  }
  const auto same = [](uint32_t a, uint32_t b) {
    return WeightOf(a) == WeightOf(b) && std::abs(DistanceOf(a) - DistanceOf(b)) < 0.01f;
  };
  ExpectBelow("the share of other voxels", ShareThatDiffers(grids[0].voxels, grids[1].voxels, same),
              kTippedShare);
  const Mesh mesh = tested_.MeshOf(tested_.submap.levels[0]);
  ExpectAbove("the count of vertices", static_cast<double>(mesh.vertices.size()), 2000);
  for (const auto& vertex : mesh.vertices)
    ExpectBelow("a vertex's error", Norm(vertex.position) - 0.02 * kRadiusVoxels, 0.004);
}

void Conformance::RendersTheSameView() {
  ShareAMap();
  const Eigen::Isometry3d pose = Looking({0.5, 0.1, 1.3}, 0.1, 0.25);
  const FrameImages mine = tested_.Render(pose);
  const FrameImages theirs = reference_.Render(pose);
  Expect(std::ranges::count(theirs.depth_m.pixels, 0) < std::ssize(theirs.depth_m.pixels) / 3,
         "the view is too empty to compare");
  // A ray makes dozens of comparisons, any of which may tip.
  ExpectBelow("the share of other depths",
              ShareThatDiffers(mine.depth_m.pixels, theirs.depth_m.pixels, Within(1e-3f)),
              10 * kTippedShare);
  const auto same = [](Rgb a, Rgb b) {
    return std::max({std::abs(a.r - b.r), std::abs(a.g - b.g), std::abs(a.b - b.b)}) <= 2;
  };
  ExpectBelow("the share of other colours",
              ShareThatDiffers(mine.color.pixels, theirs.color.pixels, same), 10 * kTippedShare);
}

void Conformance::ReducesToTheSameNormalEquations() {
  ShareAMap();
  const FrameImages images = NoisyFrame(PoseOf(1), 9);
  const Eigen::Isometry3d guess = Retract((Vector6d() << 8, -5, 6, 4, -3, 5).finished() / 1000);
  const auto terms = [&](Workbench& bench) {
    bench.pyramid.Prepare(*bench.device, images.depth_m, images.color);
    AddMovers(bench);
    Aligner aligner(*bench.device, bench.pyramid);
    aligner.RenderModel(*bench.device, bench.Volumes(), PoseOf(1));
    std::vector<DenseTerm> result(aligner.level_count());
    for (int level = 0; level < aligner.level_count(); ++level) {
      result[level] =
          aligner.Linearize(*bench.device, bench.pyramid, level, guess, {0.002f, 0.1f, 10, 1.05f});
    }
    return result;
  };
  const std::vector<DenseTerm> mine = terms(tested_);
  const std::vector<DenseTerm> again = terms(tested_);
  const std::vector<DenseTerm> theirs = terms(reference_);
  for (size_t level = 0; level < theirs.size(); ++level) {
    ExpectAbove("the share of inliers", theirs[level].inliers, 0.3);
    for (const auto part : {&DenseTerm::geometry, &DenseTerm::color}) {
      const NormalEquations6& got = mine[level].*part;
      const NormalEquations6& expected = theirs[level].*part;
      ExpectBelow("the Hessian's error", RelativeGap(got.hessian, expected.hessian), 2e-3);
      ExpectBelow("the gradient's error", RelativeGap(got.gradient, expected.gradient), 5e-3);
      ExpectBelow("the cost's error", got.cost / expected.cost - 1, 2e-3);
      Expect(got.hessian == (again[level].*part).hessian, "its sums have no fixed order");
    }
    ExpectBelow("the inliers' error", mine[level].inliers - theirs[level].inliers, 2e-3);
    ExpectBelow("the overlap's error", mine[level].overlap - theirs[level].overlap, 2e-3);
    ExpectBelow("the gain's error", mine[level].gain - theirs[level].gain, 1e-3);
  }
}

void Conformance::IteratesToTheSamePose() {
  ShareAMap();
  const FrameImages images = NoisyFrame(PoseOf(1), 9);
  const auto pose = [&](Workbench& bench) {
    bench.pyramid.Prepare(*bench.device, images.depth_m, images.color);
    Aligner aligner(*bench.device, bench.pyramid);
    aligner.RenderModel(*bench.device, bench.Volumes(), PoseOf(1));
    const AlignmentWeights weights{0.01f, 0.15f, 20};
    return aligner
        .Iterate(*bench.device, bench.pyramid,
                 {.view_T_camera = Retract((Vector6d() << 2, -2, 1, 2, -1, 2).finished() / 100),
                  .prior = {.covariance = Matrix6d::Identity()},
                  .levels = {{{2, weights}, /*max_iterations=*/6}, {{1, weights}, 6}}})
        .view_T_camera;
  };
  const Eigen::Isometry3d mine = pose(tested_);
  ExpectBelow("the error from the truth", Local(mine).norm(), 0.01);
  ExpectBelow("the pose's error", Local(pose(reference_).inverse() * mine).norm(), 5e-4);
}

void Conformance::ComparesTheSameGradients() {
  ShareAMap();
  const FrameImages images = NoisyFrame(PoseOf(1), 9);
  const WeightedLevel level{1, {0.002f, 0.1f, 10, 1}};
  const auto slopes = [&](Workbench& bench) {
    bench.pyramid.Prepare(*bench.device, images.depth_m, images.color);
    Aligner aligner(*bench.device, bench.pyramid);
    aligner.RenderModel(*bench.device, bench.Volumes(), PoseOf(1));
    return aligner
        .LinearizeAndCorrelate(*bench.device, bench.pyramid, Eigen::Isometry3d::Identity(), level,
                               level)
        .second;
  };
  const GradientCorrelation mine = slopes(tested_);
  const GradientCorrelation theirs = slopes(reference_);
  ExpectAbove("the correlation", theirs.color_correlation, 0.7);
  ExpectBelow("the correlation's error", mine.color_correlation - theirs.color_correlation, 5e-3);
  for (const auto kind : {&GradientCorrelation::geometry, &GradientCorrelation::color}) {
    for (const auto sum :
         {&GradientHessians::shared, &GradientHessians::model, &GradientHessians::unit}) {
      ExpectBelow("a Hessian's error", RelativeGap(mine.*kind.*sum, theirs.*kind.*sum), 5e-3);
    }
  }
}

void Conformance::MergesAndMeshesTheSameSurface() {
  ShareAMap();
  const auto surface = [](const Workbench& bench) {
    std::vector<PlacedVolume> volumes = bench.Volumes();
    for (PlacedVolume& volume : volumes) volume.frame_T_volume = Looking({0.3, 0.2, 0.1}, 0.4, 0.1);
    return FusedSurface(*bench.device, volumes, Everywhere());
  };
  const Mesh mine = surface(tested_);
  const Mesh theirs = surface(reference_);
  ExpectAbove("the count of triangles", static_cast<double>(theirs.triangles.size()), 10'000);
  ExpectBelow("the error of that count",
              static_cast<double>(mine.triangles.size()) / theirs.triangles.size() - 1, 2e-3);
  ExpectBelow("the area's error", AreaOf(mine) / AreaOf(theirs) - 1, 2e-3);
}

void Conformance::CatchesACopyUp() {
  Device& device = *tested_.device;
  const TsdfVolume& original = tested_.submap.levels.front();
  TsdfVolume copy(device, original.voxel_size_m());
  for (int i = 0; i < 3; ++i) {
    tested_.Integrate(NoisyFrame(PoseOf(i), i), PoseOf(i));
    copy.CatchUp(device, original);
    Expect(copy.Download(device) == original.Download(device), "the copy has other voxels");
    Expect(copy.LeafRevisions(device) == original.LeafRevisions(device),
           "the copy has other revisions");
  }
}

template <void (Conformance::*kCheck)()>
absl::Status RunCheck(std::unique_ptr<Device> device) {
  Conformance conformance(std::move(device));
  (conformance.*kCheck)();
  return conformance.status();
}

}  // namespace

std::span<const ConformanceCheck> ConformanceChecks() {
  static constexpr ConformanceCheck kChecks[] = {
      {"PreparesTheSamePyramid", RunCheck<&Conformance::PreparesTheSamePyramid>},
      {"FusesTheSameVoxels", RunCheck<&Conformance::FusesTheSameVoxels>},
      {"FusesTheSameSphereOfSurfels", RunCheck<&Conformance::FusesTheSameSphereOfSurfels>},
      {"RendersTheSameView", RunCheck<&Conformance::RendersTheSameView>},
      {"ReducesToTheSameNormalEquations", RunCheck<&Conformance::ReducesToTheSameNormalEquations>},
      {"IteratesToTheSamePose", RunCheck<&Conformance::IteratesToTheSamePose>},
      {"ComparesTheSameGradients", RunCheck<&Conformance::ComparesTheSameGradients>},
      {"MergesAndMeshesTheSameSurface", RunCheck<&Conformance::MergesAndMeshesTheSameSurface>},
      {"CatchesACopyUp", RunCheck<&Conformance::CatchesACopyUp>},
  };
  return kChecks;
}

}  // namespace voxhub::gpu
