// The whole estimator on simulated drives, with their sensors tampered with.
#include <gmock/gmock.h>

#include <algorithm>
#include <numbers>
#include <random>

#include "proto/codecs/depth_codec.h"
#include "server/geometry/eigendecomposition.h"
#include "tests/server/stamps.h"
#include "tests/server/test_map.h"
#include "tests/server/tile_reader.h"
#include "tools/replay/direct_mapping.h"
#include "tools/simulator/exact_frames.h"
#include "tools/simulator/interiors.h"
#include "tools/simulator/motion_sensors.h"
#include "tools/simulator/simulation.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Vector3d;
using ::testing::AllOf;
using ::testing::Contains;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;

constexpr double kDegree = std::numbers::pi / 180;

int64_t StampOf(const Sample& sample) {
  const auto* imu = std::get_if<ImuSample>(&sample);
  return imu != nullptr ? imu->stamp_ns : std::get<OdometrySample>(sample).stamp_ns;
}

class Estimation : public ::testing::Test {
 protected:
  void Load(sim::Scenario scenario, double seconds,
            sim::SimulationOptions options = {.rate_hz = 15}) {
    options.width = 200;
    options.duration_s = seconds;
    simulation_.emplace(std::move(scenario), options);
    sensors_ = SensorsOf({.sensors = simulation_->sensors()});
    truth_ = simulation_->Truth();
    odometry_.clear();
    for (const auto& [stamp_ns, pose] : simulation_->Odometry())
      odometry_.push_back({stamp_ns, pose});
    imu_ = simulation_->Imu();
  }
  void Load(const char* name, double seconds,
            const sim::SimulationOptions& options = {.rate_hz = 15}) {
    Load(Must(sim::MakeScenario(name)), seconds, options);
  }

  // Each frame comes after the samples up to `lead_ns` past it, which are shuffled.
  void Run(int64_t lead_ns = 200 * kMs) {
    const TestMap test_map;
    const auto mapper = test_map.NewRobot(sensors_, assumptions_);
    std::vector<Sample> samples(odometry_.begin(), odometry_.end());
    for (const auto& [stamp_ns, rate, force] : imu_)
      samples.emplace_back(ImuSample{stamp_ns, rate, force});
    std::ranges::stable_sort(samples, {}, StampOf);
    estimates_.clear();
    auto unsent = samples.begin();
    for (int i = 0; i < simulation_->frame_count(); ++i) {
      sim::SimulatedFrame frame = simulation_->Frame(i);
      tamper_(i, frame);
      const auto due =
          std::ranges::upper_bound(unsent, samples.end(), frame.stamp_ns + lead_ns, {}, StampOf);
      std::shuffle(unsent, due, std::mt19937(i));
      for (; unsent != due; ++unsent) mapper->front_end().AddSample(*unsent);
      const int width = frame.depth.width;
      const int height = frame.depth.height;
      const std::vector<uint8_t> rgb = PackRgb(frame.color);
      const Frame message{
          i + 1u,
          frame.stamp_ns,
          {Encoding::kDepthPaletteZstd, width, height, CompressDepth(frame.depth.pixels)},
          {Encoding::kColorRgb8, width, height, {rgb.begin(), rgb.end()}}};
      estimates_.push_back(Must(mapper->AddFrame(message)).estimate);
      after_frame_(test_map.map);
    }
    notices_ = mapper->front_end().TakeWarnings();
  }

  // Of the motion between two frames, in the second's camera.
  Vector6d Error(
      size_t from, size_t to,
      const std::function<Isometry3d(const Estimate&)>& pose = &Estimate::map_T_camera) const {
    return Local((truth_[from].pose.inverse() * truth_[to].pose).inverse() *
                 pose(estimates_[from]).inverse() * pose(estimates_[to]));
  }
  double DriftM() const { return Error(0, truth_.size() - 1).head<3>().norm(); }
  double WorstStepM(const std::function<Isometry3d(const Estimate&)>& pose) const {
    double worst = 0;
    for (size_t i = 1; i < truth_.size(); ++i)
      worst = std::max(worst, Error(i - 1, i, pose).head<3>().norm());
    return worst;
  }
  double TiltRad() const {
    return (estimates_.back().map_T_camera().linear().row(2) - truth_.back().pose.linear().row(2))
        .norm();
  }
  size_t Count(TrackingState state) const {
    return std::ranges::count(estimates_, state, &Estimate::state);
  }

  std::optional<sim::Simulation> simulation_;
  Sensors sensors_;
  Assumptions assumptions_;
  Trajectory truth_;
  std::vector<OdometrySample> odometry_;
  std::vector<client::ImuSample> imu_;
  std::function<void(int, sim::SimulatedFrame&)> tamper_ = [](auto&&...) {};
  std::function<void(const std::shared_ptr<Map>&)> after_frame_ = [](auto&&...) {};
  std::vector<Estimate> estimates_;
  std::vector<std::string> notices_;
};

TEST_F(Estimation, ABlankWallHasThreeDegenerateDirectionsAndTheCovarianceSaysSo) {
  Load("wall", 5);
  imu_.clear();
  Run();
  for (size_t i = 1; i < estimates_.size(); ++i) {
    ASSERT_EQ(estimates_[i].degenerate_directions.size(), 3u) << i;
    const Vector3d normal = truth_[i].pose.linear().row(1);
    for (const Vector6d& free : estimates_[i].degenerate_directions) {
      ASSERT_LT(std::abs(free.head<3>().dot(normal)) + free.tail<3>().cross(normal).norm(), 0.06)
          << i;
    }
  }
  const Matrix6d covariance = estimates_.back().covariance;
  EXPECT_GT(covariance(0, 0), 50 * covariance(2, 2));
  EXPECT_GT(covariance(0, 0), 1.5 * estimates_[estimates_.size() / 2].covariance(0, 0));
  EXPECT_LT(DriftM(), 0.02);
  EXPECT_LT(DriftM(), std::sqrt(covariance(0, 0)));

  // The robot knows its wheels better.
  for (OdometrySample& sample : odometry_) sample.motion_covariance = 1e-7 * Matrix6d::Identity();
  Run();
  EXPECT_LT(estimates_.back().covariance(0, 0), covariance(0, 0) / 5);
}

TEST_F(Estimation, TheCovarianceHasTheSizeOfTheErrors) {
  const auto sigmas_with = [this](const sim::CameraFlaws& flaws) {
    Load("room", 8, {.rate_hz = 15, .flaws = flaws});
    Run();
    double sum = 0;
    double count = 0;
    for (size_t i = 6; i < estimates_.size(); ++i, ++count) {
      EXPECT_THAT(estimates_[i].degenerate_directions, IsEmpty());
      sum += (SqrtInformation(estimates_[i].covariance + estimates_[i - 5].covariance) *
              Error(i - 5, i))
                 .squaredNorm();
    }
    return std::sqrt(sum / count / 6);
  };
  // The sigmas are meant for real cameras, so an ideal one stays within them.
  EXPECT_LT(sigmas_with({}), 1);
  const double sigmas = sigmas_with(sim::kUsualFlaws);
  EXPECT_GT(sigmas, 1.0 / 3);
  EXPECT_LT(sigmas, 3);
}

TEST_F(Estimation, ColourCarriesAPlaneThroughLeapsAndChangesOfExposure) {
  sim::Scenario scenario = Must(sim::MakeScenario("poster"));
  scenario.has_imu = false;
  scenario.world_T_camera = [steady = scenario.world_T_camera](double t) {
    return Eigen::Translation3d(0.35 * std::floor(t + 0.3), 0, 0) * steady(t);
  };
  Load(scenario, 3.5);
  tamper_ = [](int i, sim::SimulatedFrame& frame) {
    if (i / 8 % 2 == 0) return;
    for (Rgb& c : frame.color.pixels)
      c = {uint8_t(c.r * 0.6), uint8_t(c.g * 0.6), uint8_t(c.b * 0.6)};
  };
  Run();
  double squares = 0;
  for (size_t i = 0; i < truth_.size(); ++i) squares += Error(0, i).head<3>().squaredNorm();
  EXPECT_LT(std::sqrt(squares / static_cast<double>(truth_.size())), 0.01);
  EXPECT_LT(WorstStepM(&Estimate::map_T_camera), 0.003);
}

TEST_F(Estimation, TheImuMakesTheMapZUpAndLearnsItsBias) {
  Load("blocks", 10);
  std::optional<TileReader> reader;
  Isometry3d as_read = Isometry3d::Identity();
  Isometry3d as_is = as_read;
  after_frame_ = [&](const std::shared_ptr<Map>& map) {
    if (estimates_.size() % 20 != 1) return;
    if (!reader) reader.emplace(map);
    reader->Pull();
    as_read = reader->map_T_submaps.at(SubmapId{1});
    as_is = map->FindSubmap(SubmapId{1}).value().map_T_submap;
  };
  Run();
  EXPECT_LT(TiltRad(), 0.7 * kDegree);
  EXPECT_LT((estimates_.back().gyroscope_bias - sim::GyroscopeBias(1)).norm(), 0.001);
  EXPECT_GT(Local(as_is).tail<3>().norm(), kDegree) << "the first reading is off by that much";
  EXPECT_TRUE(as_read.isApprox(as_is)) << "readers follow the submap";
}

TEST_F(Estimation, FindsTheOffsetOfTheOdometrysClock) {
  for (const double offset_s : {-0.08, 0.12}) {
    Load("corridor", 6, {.rate_hz = 15, .clock_offset_s = offset_s});
    Run();
    EXPECT_NEAR(estimates_.back().odometry_clock_offset_s, offset_s, 0.02);
    EXPECT_LT(DriftM(), 0.03);
  }
}

TEST_F(Estimation, SamplesThatTrailTheirFramesStillCarryABlankWall) {
  Load("wall", 5);
  Run(-120 * kMs);
  EXPECT_LT(DriftM(), 0.04);
  EXPECT_THAT(notices_, IsEmpty());
}

TEST_F(Estimation, TheSmoothPoseDoesNotJumpWhenVisionReturns) {
  sim::Scenario scenario = Must(sim::MakeScenario("corridor"));
  scenario.mishaps.no_depth = scenario.mishaps.darkness = {2, 3};
  Load(scenario, 7);
  // The odometry strays to the side while the camera is blind.
  for (OdometrySample& sample : odometry_) {
    const double t = ToSeconds(sample.stamp_ns - odometry_[0].stamp_ns);
    sample.odom_T_base = Eigen::Translation3d(0, 0.08 * std::clamp(t - 2, 0.0, 1.0), 0) *
                         scenario.world_T_camera(t) * sensors_.body_T_camera().inverse();
  }
  Run();
  EXPECT_EQ(Count(TrackingState::kOdometryOnly), 15u);
  EXPECT_GT(WorstStepM(&Estimate::map_T_camera), 0.06);
  EXPECT_LT(WorstStepM(&Estimate::smooth_T_camera), 0.012);
  EXPECT_TRUE(estimates_.back().smooth_T_camera.isApprox(estimates_.back().map_T_camera()));
  EXPECT_GT(estimates_[44].covariance.trace(), 5 * estimates_[30].covariance.trace());
  EXPECT_FALSE(estimates_[44].should_integrate);
}

TEST_F(Estimation, AnAnnouncedResetCostsNothingEvenOnABlankWall) {
  Load("wall", 5);
  for (size_t i = 120; i < odometry_.size(); ++i) odometry_[i].odom_T_base.translation().x() -= 0.1;
  // An accelerometer would take back a part of the jump.
  const auto imu = std::exchange(imu_, {});
  Run();
  EXPECT_GT(DriftM(), 0.08) << "too small a jump to be noticed";
  imu_ = imu;
  odometry_[120].reset = true;
  Run();
  EXPECT_LT(DriftM(), 0.025);
  EXPECT_THAT(notices_, IsEmpty());
}

TEST_F(Estimation, TheFloorHoldsOdometryThatClimbs) {
  Load("wall", 10);
  imu_.clear();
  for (size_t i = 0; i < odometry_.size(); ++i)
    odometry_[i].odom_T_base.translation().z() += 4e-4 * i;
  const auto climb_m = [this] {
    Run();
    return estimates_.back().map_T_camera().translation().z() -
           truth_.back().pose.translation().z();
  };
  EXPECT_GT(climb_m(), 0.15);
  assumptions_.wheeled = true;
  EXPECT_LT(std::abs(climb_m()), 0.02);
}

TEST_F(Estimation, SensorsThatAlwaysDisagreeAreNamedAndIgnored) {
  Load("corridor", 5);
  const Isometry3d mount = sensors_.body_T_camera();
  sensors_.base_T_camera = mount * OpticalRotation().inverse();
  Run();
  EXPECT_THAT(notices_, Contains(HasSubstr("lacks the optical rotation")));
  EXPECT_LT(DriftM(), 0.05);

  sensors_.base_T_camera = Retract({0, 0, 0, 0, 0, 3}) * mount;
  Run();
  EXPECT_THAT(notices_, Contains(AllOf(HasSubstr("base_T_camera is probably wrong"),
                                       Not(HasSubstr("optical")))));

  Load("blocks", 8);
  sensors_.camera_T_imu = Isometry3d::Identity();
  Run();
  EXPECT_THAT(notices_, Contains(HasSubstr("camera_T_imu is probably wrong")));
  EXPECT_EQ(Count(TrackingState::kLost), 0u);
}

// A patterned wall and a floor, where the wall bends away at x = 0.
TEST_F(Estimation, ManhattanLetsGoOfAWallThatIsNotSquare) {
  sim::Scene square;
  square.AddBox({-9, -3, -1}, {9, 9, 0}, {sim::Pattern::kTiles});
  square.AddBox({-9, 1.5, 0}, {0, 2, 3}, {sim::Pattern::kPicture});
  sim::Scene bent;
  bent.AddBox({0, 0, 0}, {9, 0.5, 3}, {sim::Pattern::kPicture});
  const auto way = [](double t) { return Looking({t - 3, 0, 1}, 1.5, 0.35); };
  for (const double angle : {5 * kDegree, 20 * kDegree}) {
    const Isometry3d bent_T_world = Retract({0, 1.5, 0, 0, 0, angle}).inverse();
    const sim::Simulation other({bent, 7, [&](double t) { return bent_T_world * way(t); }},
                                {.width = 200, .rate_hz = 15});
    Load({square, 7, way}, 7);
    tamper_ = [&other](int i, sim::SimulatedFrame& frame) {
      const sim::SimulatedFrame wall = other.Frame(i);
      for (size_t p = 0; p < wall.depth.pixels.size(); ++p) {
        uint16_t& depth = frame.depth.pixels[p];
        if (wall.depth.pixels[p] == 0 || (depth != 0 && depth < wall.depth.pixels[p])) continue;
        depth = wall.depth.pixels[p];
        frame.color.pixels[p] = wall.color.pixels[p];
      }
    };
    assumptions_.manhattan = true;
    Run();
    EXPECT_LT(Error(10, truth_.size() - 1).tail<3>().norm(), 0.4 * kDegree) << angle;
    EXPECT_LT(TiltRad(), 0.3 * kDegree) << "the walls tell up";
  }
}

}  // namespace
}  // namespace voxhub
