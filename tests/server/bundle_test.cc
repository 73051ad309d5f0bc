#include "server/bundle/bundle.h"

#include <gtest/gtest.h>

#include "server/bundle/agreement.h"
#include "server/bundle/frame_location.h"
#include "server/bundle/pair_selection.h"
#include "server/bundle/shape_search.h"
#include "server/bundle/sketch.h"
#include "tests/server/derivatives.h"
#include "tests/status_matchers.h"
#include "tools/simulator/exact_frames.h"
#include "tools/simulator/interiors.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

RawFrame RawOf(const sim::Scene& scene, const Isometry3d& pose,
               const gpu::Camera& truth = kOddCamera) {
  return {ExactFrame(scene, pose, truth), kOddCamera, {}};
}

PlacedKeyframe KeyframeAt(const sim::Scene& scene, const Isometry3d& pose,
                          const gpu::Camera& truth = kOddCamera) {
  const CameraModel model(kOddCamera, {}, {});
  return {std::make_shared<KeyframeImages>(RawOf(scene, pose, truth), model), model, pose};
}

FrameLocation Locate(const RawFrame& frame, const PlacedKeyframe& keyframe,
                     const Isometry3d& guess) {
  return LocateFrame(frame, {&keyframe, 1},
                     {.pinhole = kOddCamera, .pose = guess, .pose_sigmas = PerAxis(0.1, 0.1)});
}

// A plain cabinet stands on a plain floor, with no wall in view.
sim::Scene Cabinet() {
  sim::Scene scene;
  scene.AddBox({-9, -9, -0.1}, {9, 9, 0}, {});
  scene.AddBox({-0.3, -0.4, 0}, {0.3, 0.4, 0.7}, {});
  return scene;
}

Isometry3d RoundCabinet(double angle) {
  return Looking({-1.6 * std::cos(angle), -1.6 * std::sin(angle), 1.3}, angle, 0.6);
}

TEST(Bundle, FindsThePosesAndAFocalLengthThatWasGivenWrongly) {
  constexpr int kViews = 12;
  gpu::Camera truth = kOddCamera;
  truth.fx *= 1.04f;
  truth.fy *= 1.04f;
  const sim::Scene room = sim::FurnishedRoom();
  Bundle bundle;
  bundle.cameras.emplace(
      0, Bundle::Camera{kOddCamera, {}, {}, CalibrationPrior({.camera = kOddCamera})});
  std::vector<PlacedKeyframe> keyframes;
  for (int i = 0; i < kViews; ++i) {
    keyframes.push_back(KeyframeAt(
        room, Looking({0.3 * std::sin(i), 0.05 * i, 1.3}, 0.12 * i, 0.3 + 0.15 * std::cos(2 * i)),
        truth));
    const Isometry3d guess =
        keyframes[i].pose * Retract(PerAxis(0.01, 0.003).cwiseProduct(Random(1, i)));
    bundle.views[i] = {
        0, guess, {}, {}, guess, PerAxis(0.2, 0.1), keyframes[i].images->scale_derivative};
    for (int older = std::max(i - 4, 0); older < i; ++older) {
      if (auto pair = MatchPair(bundle, {older, keyframes[older].images.get()},
                                {i, keyframes[i].images.get()}))
        bundle.pairs.push_back(*std::move(pair));
    }
  }
  for (int i = 0; i < 5; ++i) {
    bundle.Step();
    bundle.Relinearize(SIZE_MAX, 1);
  }
  EXPECT_NEAR(1 + bundle.cameras.at(0).calibration.values[CameraCalibration::kOptics], 1 / 1.04,
              0.01);
  for (int i = 1; i < kViews; ++i) {
    EXPECT_LT(PoseDistanceM(bundle.views[i - 1].pose.inverse() * bundle.views[i].pose,
                            keyframes[i - 1].pose.inverse() * keyframes[i].pose),
              0.01)
        << i;
  }
}

TEST(FrameLocation, CornersFixTheSlideAlongAWallAndABlankOneLeavesItFree) {
  const Isometry3d then = Looking({0, 0, 1}, 1.57);
  const Isometry3d now = Looking({0.2, 0.05, 1.1}, 1.6);
  const Isometry3d guess = Eigen::Translation3d(0.03, 0.01, -0.02) * now;
  const sim::Scene picture = sim::Wall(sim::Pattern::kPicture);
  const FrameLocation found = Locate(RawOf(picture, now), KeyframeAt(picture, then), guess);
  EXPECT_LT(PoseDistanceM(found.pose, now), 0.003);
  EXPECT_TRUE(found.IsConfirmedByCorners());
  EXPECT_TRUE(found.StillDegenerate(AllDirections()).empty());

  const sim::Scene blank = sim::Wall(sim::Pattern::kPlain);
  const FrameLocation free = Locate(RawOf(blank, now), KeyframeAt(blank, then), guess);
  EXPECT_FALSE(free.IsConfirmedByCorners());
  EXPECT_EQ(free.StillDegenerate(AllDirections()).size(), 3);
}

TEST(ShapeSearch, FindsAPlainCabinetFromHalfAMetreAndTwentyDegreesAway) {
  const Isometry3d then = RoundCabinet(0.5);
  const Isometry3d now = RoundCabinet(0.85);
  const std::vector<Isometry3d> found =
      SearchByShape(RawOf(Cabinet(), then), RawOf(Cabinet(), now), Isometry3d::Identity());
  ASSERT_FALSE(found.empty());
  // Dense alignment converges from this far.
  EXPECT_LT(PoseDistanceM(then * found.front(), now), 0.1);
}

TEST(Agreement, APoseThatFitsOnlyTheFloorExplainsLittle) {
  const Isometry3d then = RoundCabinet(0.5);
  const Isometry3d now = RoundCabinet(0.7);
  const auto explained_share = [&](const Isometry3d& pose) {
    Agreement agreement;
    agreement.Add(RawOf(Cabinet(), then), RawOf(Cabinet(), now), pose.inverse() * then);
    return agreement.ExplainedShare();
  };
  EXPECT_GT(explained_share(now), 0.9);
  EXPECT_LT(explained_share(Eigen::Translation3d(0.2, 0.2, 0) * now), 0.3);
}

TEST(Sketch, KeepsItsSamplesAndStillPlacesItsFrame) {
  const sim::Scene room = sim::FurnishedRoom();
  for (int seed = 0; seed < 5; ++seed) {
    const Isometry3d pose = Looking({0, 0, 1.3}, 6 * sim::Uniform(seed), 0.3);
    const RawFrame frame = RawOf(room, pose);
    const std::string bytes = EncodeSketch(frame);
    EXPECT_LT(bytes.size(), 16'000);
    const RawFrame sketch = Must(DecodeSketch(bytes, {}));
    ASSERT_GT(sketch.surfaces().size(), 100);
    for (const SurfaceSample& sample : sketch.surfaces()) {
      EXPECT_TRUE(std::ranges::any_of(frame.surfaces(), [&sample](const SurfaceSample& original) {
        return (original.reading - sample.reading).norm() < 2e-4 &&
               (original.normal - sample.normal).norm() < 0.004;
      }));
    }
    const PlacedKeyframe keyframe = KeyframeAt(room, pose * Retract(0.05 * Random(seed, 1)));
    const Isometry3d found = Locate(sketch, keyframe, pose * Retract(0.005 * Random(seed, 2))).pose;
    EXPECT_LT((found.translation() - pose.translation()).norm(), 0.005) << seed;
  }
}

}  // namespace
}  // namespace voxhub
