// Lenses, colour cameras, masks, and several cameras on one robot.
#include "proto/codecs/png.h"
#include "server/map/reintegration.h"
#include "server/sensors/rectification.h"
#include "tests/server/scene_map.h"
#include "tools/evaluation/measures.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Vector3d;
using ::testing::ElementsAre;
using ::testing::FloatNear;

constexpr gpu::Lens kBarrel{.k = {-0.12f, 0.03f, 0.001f, -0.002f}};
constexpr gpu::Lens kFisheye{gpu::Lens::Model::kEquidistant, {0.25f, 0.02f}};

ColorCamera RawColor() {
  return {
      {961, 541, 900, 905, 483.5f, 268},
      {.k = {0.18f, -0.4f, -0.003f, 0.002f, 0.25f}},
      Eigen::Translation3d(0.08, 0.01, -0.01) * Eigen::AngleAxisd(0.04, Vector3d(0.6, 0.64, 0.48))};
}

// Paint whose colour tells the place: each channel runs up and down along one axis, by 2 mm a
// level.
constexpr double kPaintSpanM = 0.51;
Vector3d PaintAt(const Vector3d& point) {
  const auto wave = [](double x) { return std::abs(std::remainder(x, 2 * kPaintSpanM)); };
  return point.unaryExpr(wave) * 255 / kPaintSpanM;
}

// The paint, as the colour camera sees it.
Image<Rgb> Photograph(const sim::Scene& scene, const ColorCamera& color,
                      const Isometry3d& world_T_depth) {
  const Isometry3d world_T_camera = world_T_depth * color.camera_T_color;
  const Image<sim::Sight> sights = sim::Trace(scene, color.camera, world_T_camera, color.lens);
  Image<Rgb> image(sights.width, sights.height);
  for (int y = 0; y < image.height; ++y) {
    for (int x = 0; x < image.width; ++x) {
      const Vector3d point =
          sim::RayOf(color.camera, color.lens, world_T_camera, x, y) * sights.at(x, y).depth_m +
          world_T_camera.translation();
      const Eigen::Matrix<uint8_t, 3, 1> rgb = PaintAt(point).array().round().cast<uint8_t>();
      image.at(x, y) = {rgb[0], rgb[1], rgb[2]};
    }
  }
  return image;
}

TEST(Lens, BendsAsOpenCvDoes) {
  const gpu::Lens rational{.k = {0.18f, -0.4f, -0.003f, 0.002f, 0.25f, 0.1f, -0.05f, 0.02f}};
  EXPECT_THAT(rational.Distort(0.5f, -0.3f),
              ElementsAre(FloatNear(0.5005294f, 1e-6f), FloatNear(-0.3009297f, 1e-6f)));
  const gpu::Lens fisheye{gpu::Lens::Model::kEquidistant, {0.25f, 0.02f, -0.03f, 0.01f}};
  EXPECT_THAT(fisheye.Distort(1.5f, -0.3f),
              ElementsAre(FloatNear(1.2118771f, 1e-6f), FloatNear(-0.2423754f, 1e-6f)));
  // r - r^3 / 3 turns back at 1.
  EXPECT_NEAR((gpu::Lens{.k = {-1 / 3.0f}}.Reach()), 1, 0.03);
}

TEST(Rectify, GivesThePinholesDepthWithoutTheBody) {
  const sim::Scene scene = sim::FurnishedRoom();
  const Isometry3d pose = Looking({0, 0, 1.4}, 0.7, 0.4);
  for (const gpu::Lens& lens : {gpu::Lens(), kBarrel, kFisheye}) {
    const Image<sim::Sight> sights = sim::Trace(scene, kOddCamera, pose, lens);
    FrameImages raw{{sights.width, sights.height}};
    std::vector<uint8_t> mask(sights.pixels.size());
    for (size_t i = 0; i < mask.size(); ++i) {
      mask[i] = i / sights.width > 150 ? 1 : 0;
      raw.depth_m.pixels[i] = mask[i] != 0 ? 0.3f : sights.pixels[i].depth_m;
    }
    const FrameImages images =
        Rectify(raw, {.camera = kOddCamera,
                      .lens = lens,
                      .body_mask = std::make_shared<std::vector<uint8_t>>(mask)});
    std::vector<double> errors_m;
    for (int y = 0; y < sights.height; ++y) {
      for (int x = 0; x < sights.width; ++x) {
        const Vector3d point =
            pose.translation() + sim::RayOf(kOddCamera, {}, pose, x, y) * images.depth_m.at(x, y);
        if (images.depth_m.at(x, y) > 0) errors_m.push_back(std::abs(scene.Distance(point)));
      }
    }
    EXPECT_LT(Quantile(errors_m, 1), 0.05);
    EXPECT_GT(errors_m.size(), 0.8 * mask.size());
    EXPECT_LT(Quantile(errors_m, 0.95), 0.001);
  }
}

constexpr gpu::Camera kVga{640, 480, 525, 525, 319.5f, 239.5f};

// How far the paint of each coloured vertex is from its place, with the colour from `real`.
std::vector<double> PaintErrorsM(const ColorCamera& real, const ColorCamera& stated) {
  SceneMap scene;
  scene.robot =
      scene.NewRobot({.camera = kVga, .depth_units_per_m = 5000, .lens = kBarrel, .color = stated});
  for (int i = 1; i <= 4; ++i) {
    const Isometry3d pose = Looking({0.1 * i, 0, 1.4}, 1.5 * i, 0.35);
    // With no noise, which would move the vertices off their paint.
    Image<uint16_t> depth(kVga.width, kVga.height);
    std::ranges::transform(
        sim::Trace(scene.walk.scene, kVga, pose, kBarrel).pixels, depth.pixels.begin(),
        [](const sim::Sight& sight) { return std::lround(sight.depth_m * 5000); });
    const Image<Rgb> color = Photograph(scene.walk.scene, real, pose);
    EXPECT_OK(
        scene.robot->AddFrame({static_cast<uint64_t>(i),
                               i * kFrameNs,
                               {Encoding::kDepthPng, depth.width, depth.height, EncodePng(depth)},
                               {Encoding::kColorPng, color.width, color.height, EncodePng(color)},
                               pose}));
  }
  scene.Finish();
  std::vector<double> errors_m;
  for (const gpu::MeshVertex& vertex : scene.Surface().vertices) {
    const Vector3d rgb(vertex.packed_color & 255, vertex.packed_color >> 8 & 255,
                       vertex.packed_color >> 16 & 255);
    const bool is_unpainted = rgb.maxCoeff() - rgb.minCoeff() <= 1;
    if (!is_unpainted)
      errors_m.push_back((rgb - PaintAt(PositionOf(vertex))).norm() * kPaintSpanM / 255);
  }
  EXPECT_GT(errors_m.size(), 20'000u);
  std::printf("Colour is off by %.1f mm at the median, %.1f at 95%% and %.1f at 99%%\n",
              1000 * Quantile(errors_m, 0.5), 1000 * Quantile(errors_m, 0.95),
              1000 * Quantile(errors_m, 0.99));
  return errors_m;
}

TEST(RawColor, LandsWithinAVoxelOfItsPlace) {
  const std::vector<double> errors_m = PaintErrorsM(RawColor(), RawColor());
  EXPECT_LT(Quantile(errors_m, 0.95), kDefaultVoxelSizeM);
  // What fusion itself adds at outlines, with a colour camera just where the depth's is.
  const ColorCamera same{kVga, kBarrel};
  EXPECT_LT(Quantile(errors_m, 0.99),
            Quantile(PaintErrorsM(same, same), 0.99) + kDefaultVoxelSizeM);
  EXPECT_GT(Quantile(PaintErrorsM(RawColor(), {RawColor().camera}), 0.5), 3 * kDefaultVoxelSizeM);
}

TEST(RawColor, IsNotPutOnWhatTheColourCameraCannotSee) {
  // A post at 1 m before a wall at 4 m. From 8 cm to the right it hides 12 columns on its left.
  // Its outline gets no colour either.
  FrameImages raw{{kOddCamera.width, kOddCamera.height, 4}, {kOddCamera.width, kOddCamera.height}};
  for (int y = 0; y < kOddCamera.height; ++y) std::fill_n(&raw.depth_m.at(100, y), 40, 1);
  const ColorCamera beside{kOddCamera, {}, Isometry3d(Eigen::Translation3d(0.08, 0, 0))};
  const Image<Rgb> color = Rectify(raw, {.camera = kOddCamera, .color = beside}).color;
  for (int x = 0; x < color.width; ++x) {
    if (x >= 86 && x < 88) continue;
    EXPECT_EQ(color.at(x, 90).alpha == 0, x < 4 || (x >= 88 && x <= 100) || x == 139 || x == 140)
        << x;
  }
}

// The first camera looks ahead, and the second to the left and 20 ms later.
struct TwoCameras : TestMap {
  TwoCameras() {
    Sensors sensors = walks[0].sensors();
    sensors.others = {walks[1].sensors()};
    sensors.others[0].base_T_camera = first_T_second;
    robot = NewRobot(sensors);
  }

  static Isometry3d Truth(double frame) {
    return Looking({0.01 * frame, 0.004 * frame, 1.4}, 0.012 * frame, 0.2);
  }

  Frame Next() {
    const auto number = static_cast<double>(walks[0].count);
    Frame frame = walks[0].Next(Truth(number));
    const Frame second = walks[1].Next(Truth(number + 0.6) * first_T_second);
    frame.others = {{1, frame.stamp_ns + 20'000'000, second.depth, second.color}};
    if (number == 0) frame.map_T_camera = Truth(0);
    return frame;
  }

  std::array<CameraWalk, 2> walks;
  Isometry3d first_T_second =
      Eigen::Translation3d(-0.1, 0, 0) * Eigen::AngleAxisd(-M_PI / 2, Vector3d::UnitY());
  std::unique_ptr<LocalMapper> robot;
};

TEST(TwoCameras, TrackWhileEitherSeesAndAreBothInTheKeyframes) {
  TwoCameras rig;
  for (int i = 0; i < 45; ++i) {
    Frame frame = rig.Next();
    if (i >= 15 && i < 30)
      frame.depth.data = CompressDepth(Image<uint16_t>(kOddCamera.width, kOddCamera.height).pixels);
    if (i >= 35) frame.others.clear();
    const Estimate estimate = Must(rig.robot->AddFrame(frame)).estimate;
    EXPECT_EQ(estimate.state, TrackingState::kTracking) << i;
    EXPECT_TRUE(estimate.degenerate_directions.empty()) << i;
    EXPECT_LT(PoseDistanceM(estimate.map_T_camera(), TwoCameras::Truth(i)), 0.02) << i;
  }
  ASSERT_OK(rig.robot->Finish());
  const double area = AreaOf(rig.Surface());

  const auto device = rig.map->MakeDevice();
  const SubmapRef submap = rig.map->FindSubmaps().at(0);
  const Submap restored = Must(RestoreSubmap(rig.map->store(), submap.id, rig.map->resources()));
  const gpu::Mesh mesh =
      gpu::FusedSurface(*device, restored.Volumes(submap.map_T_submap), Everywhere());
  EXPECT_GT(AreaOf(mesh), 0.85 * area);
  std::vector<double> left_m;
  for (const gpu::MeshVertex& vertex : mesh.vertices) {
    const Vector3d point = PositionOf(vertex);
    if (point.y() > 3 * std::abs(point.x()))
      left_m.push_back(std::abs(rig.walks[0].scene.Distance(point)));
  }
  EXPECT_LT(Quantile(left_m, 0.9), 0.015);
}

TEST(TwoCameras, ABadShotRefusesItsFrameAlone) {
  TwoCameras rig;
  const Frame good = rig.Next();
  const auto with = [&](const auto& change) {
    Frame frame = good;
    change(frame.others);
    return rig.robot->AddFrame(frame);
  };
  EXPECT_THAT(with([](auto& shots) { shots[0].camera = 2; }),
              FailsWith("camera 2: the sensors have 1 other"));
  EXPECT_THAT(with([](auto& shots) { shots.push_back(shots[0]); }), FailsWith("two shots"));
  EXPECT_THAT(with([](auto& shots) { shots[0].stamp_ns += 1'000'000'000; }),
              FailsWith("1.02 s from the frame's"));
  EXPECT_THAT(with([](auto& shots) { shots[0].depth.width = 8; }),
              FailsWith("camera 1: depth: the image is 8x181"));
  EXPECT_OK(rig.robot->AddFrame(good));
}

}  // namespace
}  // namespace voxhub
