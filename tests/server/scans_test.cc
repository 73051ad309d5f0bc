#include <gtest/gtest.h>

#include <random>

#include "proto/codecs/scan_codec.h"
#include "server/registration/branch_and_bound.h"
#include "server/registration/degeneracy.h"
#include "server/registration/scan_matcher.h"
#include "server/sensors/range_sensor.h"
#include "tests/status_matchers.h"

namespace voxhub {
namespace {

// Returns the scan of a scanner at a pose inside a box. What is beyond 10 m gives no return.
Scan ScanOfBox(Scanner::Kind kind, const Eigen::Vector3d& half_sides_m,
               const Eigen::Isometry3d& pose) {
  const bool is_laser = kind == Scanner::Kind::kLaser;
  RangeSensor sensor(
      {.kind = kind, .max_range_m = 10, .deskewed = true, .min_angle_rad = -3, .max_angle_rad = 3});
  Image<float> readings(is_laser ? 600 : 20'000, is_laser ? 1 : 3);
  std::mt19937 random(static_cast<unsigned>(1000 * pose.translation().norm()));
  std::normal_distribution<double> normal;
  for (int i = 0; i < readings.width; ++i) {
    const double angle = 6.0 * i / (readings.width - 1) - 3;
    const Eigen::Vector3d beam =
        Eigen::Vector3d(std::cos(angle), std::sin(angle), is_laser ? 0 : normal(random) / 2)
            .normalized();
    const Eigen::Array3d ray = pose.linear() * beam;
    const double range_m =
        ((half_sides_m.array() - ray.sign() * pose.translation().array()) / ray.abs()).minCoeff() +
        0.01 * normal(random);
    for (int row = 0; row < readings.height; ++row)
      readings.at(i, row) = static_cast<float>(is_laser ? range_m : range_m * beam[row]);
  }
  std::vector<std::string> warnings;
  return sensor.Decode(CompressScan(readings), warnings).value();
}

ScanRegistration RegisterInBox(Scanner::Kind kind, const Eigen::Vector3d& half_sides_m,
                               const Eigen::Isometry3d& pose) {
  const Eigen::Isometry3d origin = Eigen::Isometry3d::Identity();
  ScanLayer built;
  built.Integrate(ScanOfBox(kind, half_sides_m, origin), origin);
  GridRecord record;
  built.Encode(record);
  const auto stored = std::make_shared<ScanLayer>();
  EXPECT_OK(stored->Decode(
      [&](auto part) -> absl::StatusOr<std::string> { return record.parts[part]; }, 0.02));
  const std::vector<PlacedScanLayer> layers = {{stored, origin}};
  const Scan scan = ScanOfBox(kind, half_sides_m, pose).Sample();
  return RegisterScan(*ScanMatcher::For(scan, layers, origin), scan, origin);
}

TEST(Scans, AreRegisteredToAStoredRoomAndLeaveACorridorsLengthFree) {
  const Eigen::Isometry3d pose = Retract((Vector6d() << 0.2, -0.1, 0, 0, 0, 0.05).finished());
  for (const Scanner::Kind kind : {Scanner::Kind::kLaser, Scanner::Kind::kLidar}) {
    const ScanRegistration in_room = RegisterInBox(kind, {4, 3, 1.3}, pose);
    EXPECT_LT(PoseDistanceM(in_room.frame_T_scanner, pose), 0.01);
    EXPECT_TRUE(DegenerateDirectionsOf(in_room.information).empty());
    const ScanRegistration in_corridor = RegisterInBox(kind, {50, 1.2, 1.3}, pose);
    EXPECT_NEAR(in_corridor.frame_T_scanner.translation().y(), -0.1, 0.01);
    const std::vector<Vector6d> free = DegenerateDirectionsOf(in_corridor.information);
    ASSERT_EQ(free.size(), 1u);
    EXPECT_GT(std::abs(free[0].normalized().x()), 0.95);
  }
}

TEST(Scans, AreFoundMetresAwayByBranchAndBound) {
  std::mt19937 random(5);
  std::uniform_real_distribution<float> within(-1, 1);
  const auto any_point = [&] { return Eigen::Vector2f{within(random), within(random)}; };
  for (int round = 0; round < 10; ++round) {
    std::vector<Eigen::Vector2f> map;
    for (int wall = 0; wall < 40; ++wall) {
      const Eigen::Vector2f start = 15 * any_point();
      const Eigen::Vector2f step = 0.05f * any_point().normalized();
      for (int i = 0; i < 60; ++i) map.emplace_back(start + static_cast<float>(i) * step);
    }
    const Eigen::Vector2f position = 6 * any_point();
    const Eigen::Rotation2Df heading(3 * within(random));
    std::vector<Eigen::Vector2f> scan;
    for (size_t i = 0; i < map.size(); i += 3) {
      if ((map[i] - position).norm() < 10)
        scan.push_back(i % 4 == 0 ? Eigen::Vector2f(7 * any_point())
                                  : heading.inverse() * (map[i] - position));
    }
    const auto matches = BranchAndBound(map, scan, 0.1f, {.reach_m = 7, .reach_rad = 3.14f}, 0.5f);
    ASSERT_EQ(matches.size(), 1u);
    EXPECT_LT((matches[0].position - position).norm(), 0.15);
    EXPECT_NEAR(matches[0].heading_rad, heading.angle(), 0.02);
    const SearchWindow elsewhere{position + Eigen::Vector2f(5, 0), 0, 3, 3.14f};
    EXPECT_TRUE(BranchAndBound(map, scan, 0.1f, elsewhere, 0.5f).empty());
  }
}

TEST(Scans, KeepTheirReadingsOnTheWireToHalfAStep) {
  std::mt19937 random(2);
  for (int round = 0; round < 100; ++round) {
    Image<float> readings(static_cast<int>(1 + random() % 300), 1 + round % 4);
    std::uniform_real_distribution<float> within(-100, 100);
    for (float& value : readings.pixels)
      value = std::array{NAN, INFINITY, within(random), within(random) / 1000}[random() % 4];
    EncodedImage encoded = CompressScan(readings);
    const Image<float> decoded = DecodeScan(encoded).value();
    for (size_t i = 0; i < readings.pixels.size(); ++i) {
      if (std::isfinite(readings.pixels[i])) {
        ASSERT_NEAR(decoded.pixels[i], readings.pixels[i],
                    i / readings.width < 3 ? 5.1e-4 : 1.3e-5);
      } else {
        ASSERT_EQ(std::fpclassify(decoded.pixels[i]), std::fpclassify(readings.pixels[i]));
      }
    }
    ++encoded.width;
    EXPECT_FALSE(DecodeScan(encoded).ok());
  }
}

}  // namespace
}  // namespace voxhub
