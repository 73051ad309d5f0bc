// Live robots, whose frames are smaller than their cameras'.
#include <grpcpp/channel.h>
#include <grpcpp/client_context.h>

#include "client/messages.h"
#include "client/part_cutter.h"
#include "client/quality_ladder.h"
#include "server/geometry/se3.h"
#include "server/sensors/frame.h"
#include "storage/map_file.h"
#include "tests/client/client_fixture.h"
#include "voxhub/v1/robot_service.grpc.pb.h"

namespace voxhub::client {
namespace {

class ReducedFrames : public Client {
 protected:
  v1::Frame Encoded(QualityLadder& ladder, int index, double budget_bytes) const {
    const sim::SimulatedFrame frame = vga_.Frame(index);
    const std::vector<uint8_t> rgb = PackRgb(frame.color);
    return Must(ladder.Encode({.stamp_ns = frame.stamp_ns, .depth = frame.depth.pixels, .rgb = rgb},
                              budget_bytes));
  }

  const sim::Simulation vga_{Must(sim::MakeScenario("room")), {.width = 640}};
};

TEST_F(ReducedFrames, FitTheirBudgetAndKeepTheFullSizeForAnOldServer) {
  const Sensors sensors = vga_.sensors();
  QualityLadder ladder(sensors);
  const v1::Frame best = Encoded(ladder, 0, 1e6);
  EXPECT_EQ(best.depth().width(), 320u);
  EXPECT_TRUE(best.reduced() && best.has_detail());
  for (const double budget : {25'000, 12'000, 6000}) {
    for (int i = 0; i < 3; ++i) Encoded(ladder, i, budget);
    EXPECT_NEAR(Encoded(ladder, 3, budget).ByteSizeLong(), 0.8 * budget, 0.3 * budget);
  }
  ladder.SetServer({});
  const v1::Frame old = Encoded(ladder, 0, 6000);
  EXPECT_EQ(old.depth().width() + old.color().width(), 2 * 640u);
  EXPECT_FALSE(old.reduced() || old.has_detail());
}

TEST_F(ReducedFrames, AreTrackedMostlyByCornersAndTheirKeyframesGetDetail) {
  constexpr size_t kFrames = 30;
  RobotOptions options = Options(received_);
  options.sensors = vga_.sensors();
  options.pacing = Pacing::kLive;
  const auto robot = Must(Robot::Start(connection_, options));
  const Trajectory truth = vga_.Truth();
  for (size_t i = 0; i < kFrames; ++i) {
    const sim::SimulatedFrame frame = vga_.Frame(static_cast<int>(i));
    const std::vector<uint8_t> rgb = PackRgb(frame.color);
    ASSERT_OK(
        robot->SendFrame({.stamp_ns = frame.stamp_ns, .depth = frame.depth.pixels, .rgb = rgb}));
    ASSERT_TRUE(received_.Await([&] { return received_.poses.size() > i; }));
  }
  ASSERT_OK(robot->Finish());
  const std::vector<FramePose>& poses = received_.poses;
  for (size_t i = 0; i < kFrames; ++i) {
    EXPECT_EQ(poses[i].state, TrackingState::kTracking);
    EXPECT_LT(PoseDistanceM(poses[0].map_T_camera.inverse() * poses[i].map_T_camera,
                            truth[0].pose.inverse() * truth[i].pose),
              0.02);
  }
  EXPECT_GT(std::ranges::count(poses, 0.0, [](const FramePose& p) { return p.fit.overlap; }), 15);
  server_.reset();
  const KeyframeRecord first = Must(Must(OpenMapFile(folder_.path() / "room.voxhub", Access::kRead))
                                        ->ReadKeyframe({TrajectoryId{1}, 1}));
  EXPECT_EQ(first.depth.width + first.color.width, 2 * 640);
}

TEST_F(ReducedFrames, ThatAreBadAreRefusedAndSoAreBadDetailsAndParts) {
  RobotOptions options = Options(received_);
  options.sensors = vga_.sensors();
  QualityLadder ladder(options.sensors);
  grpc::ClientContext context;
  const auto stream = v1::RobotService::NewStub(connection_.channel())->Stream(&context);
  const auto exchange = [&stream](const v1::RobotMessage& message) {
    for (PartCutter cutter(message.SerializeAsString()); cutter.bytes_left() > 0;)
      stream->Write(cutter.Next(1000));
    v1::RobotReply reply;
    while (stream->Read(&reply) && reply.kind_case() == v1::RobotReply::KIND_NOT_SET) continue;
    return reply;
  };
  v1::RobotMessage message;
  *message.mutable_open() = ToProto(options);
  EXPECT_THAT(exchange(message).opened().halvings(), ::testing::ElementsAre(1));
  v1::Frame frame = Encoded(ladder, 0, 1e6);
  frame.set_number(1);
  (*message.mutable_frame() = frame).clear_reduced();
  EXPECT_THAT(exchange(message).dropped().reason(),
              ::testing::HasSubstr("is 320x240 but the camera"));
  (*message.mutable_frame() = frame).mutable_depth()->set_height(239);
  EXPECT_THAT(exchange(message).dropped().reason(),
              ::testing::HasSubstr("is 320x239 but the camera"));
  (*message.mutable_detail() = frame).mutable_color()->mutable_data()->resize(900);
  EXPECT_THAT(exchange(message).warning(), ::testing::HasSubstr("detail of frame 1 is refused"));
  message.mutable_part()->set_is_last(true);
  exchange(message);
  EXPECT_THAT(stream->Finish().error_message(), ::testing::HasSubstr("another part"));
}

// The reference is the same frame at its full size, averaged.
TEST_F(ReducedFrames, AreRectifiedAndMaskedAsFullOnesAre) {
  const Sensors sent = vga_.sensors();
  voxhub::Sensors sensors{.camera = {640, 480, 525, 525, 319.5f, 239.5f},
                          .depth_units_per_m = sent.depth_units_per_m,
                          .lens = {.k = {0.1f}}};
  std::vector<uint8_t> body(size_t{640} * 480);
  std::fill(body.end() - ptrdiff_t{640} * 100, body.end(), 1);
  sensors.body_mask = std::make_shared<std::vector<uint8_t>>(body);
  sensors.color = {sensors.camera, {}, Eigen::Isometry3d(Eigen::Translation3d(0.02, 0, 0))};
  const sim::SimulatedFrame simulated = vga_.Frame(0);
  const std::vector<uint8_t> rgb = PackRgb(simulated.color);
  const auto decoded = [&](const ImageQuality& quality) {
    const v1::Frame frame =
        Must(EncodeFrame({.depth = simulated.depth.pixels, .rgb = rgb}, sent, {&quality, 1}));
    return Must(DecodeImages(FromProto(frame.depth()), FromProto(frame.color()), sensors, {}, 1));
  };
  const FrameImages full = decoded({});
  const FrameImages half = decoded({2, 0.25, 1});
  ASSERT_EQ(half.depth_m.width + half.color.width, 2 * 320);
  double depth_alike = 0;
  double color_alike = 0;
  for (int i = 0; i < 320 * 240; ++i) {
    const auto [y, x] = std::div(i, 320);
    const float z = full.depth_m.at(2 * x, 2 * y);
    depth_alike += std::abs(half.depth_m.at(x, y) - z) <= 0.03 * z ? 1 : 0;
    color_alike +=
        std::abs(LumaOf(half.color.at(x, y)) - LumaOf(full.color.at(2 * x, 2 * y))) < 20 ? 1 : 0;
  }
  EXPECT_GT(depth_alike, 0.93 * 320 * 240);
  EXPECT_GT(color_alike, 0.93 * 320 * 240);
  EXPECT_EQ(half.depth_m.at(160, 220), 0);
}

}  // namespace
}  // namespace voxhub::client
