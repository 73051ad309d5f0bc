// A robot maps a ring of aisles while it drives by its costmap, among people who walk there.
#include <numbers>
#include <queue>

#include "server/rpc/server.h"
#include "tests/client/watched_costmap.h"
#include "tests/scratch_folder.h"
#include "tools/load/shaped_link.h"
#include "tools/simulator/figures.h"
#include "tools/simulator/furnishings.h"
#include "tools/simulator/rover.h"

namespace voxhub::client {
namespace {

using Eigen::Vector2d;

constexpr double kStepS = 1e-9 * sim::Rover::kFrameNs;
// The middle of the robot keeps this far from occupied cells.
constexpr double kStopM = 0.4;

double YawOf(const Vector2d& way) { return std::atan2(way.y(), way.x()); }

// The aisles are 3 m wide, and run around a block.
sim::Scene RingOfAisles() {
  sim::Scene scene;
  sim::AddShell(scene, {-4.5, -4, 0}, {4.5, 4, 2.6}, sim::kOak);
  scene.AddBox({-1.5, -1, 0}, {1.5, 1, 2.6}, sim::kPicture);
  scene.AddBox({-3.5, -4, 0}, {-1.5, -3.75, 1.8}, {sim::Pattern::kBooks});
  scene.AddBox({4.46, -2.8, 0.4}, {4.5, -0.3, 1.6}, sim::kPicture);
  scene.AddBox({0.5, 3.96, 0.3}, {3.2, 4, 1.4}, sim::kPicture);
  scene.AddBox({-4.5, 1.8, 0}, {-4.2, 3.5, 1.2}, {sim::Pattern::kBooks});
  scene.AddBox({-4.5, -3, 0.5}, {-4.46, -1.2, 1.5}, sim::kPicture);
  scene.AddBox({1, -1.9, 0}, {1.3, -1.6, 0.35}, sim::kWalnut);
  sim::AddPlant(scene, 4.1, 3.6);
  sim::AddPlant(scene, 4.1, -3.6);
  return scene;
}

// A person walks around the ring, and never steps aside. With a robot close ahead, they wait a
// while and then turn back.
struct Pedestrian {
  Vector2d target() const { return {corner / 2 == 0 ? 3 : -3, (corner + 1) % 4 < 2 ? -2.5 : 2.5}; }

  void Step(const Vector2d& robot) {
    constexpr double kSpeed = 0.9;
    constexpr double kCloseM = 0.9;
    constexpr double kPatienceS = 2;
    const Vector2d way = target() - place;
    const bool is_blocked = (robot - place).norm() < kCloseM && (robot - place).dot(way) > 0;
    waited_s = is_blocked ? waited_s + kStepS : 0;
    if (waited_s > kPatienceS || way.norm() < kSpeed * kStepS) {
      if (std::exchange(waited_s, 0) > kPatienceS) turn = -turn;
      corner = (corner + 4 + turn) % 4;
    } else if (!is_blocked) {
      place += kSpeed * kStepS * way.normalized();
      walked_m += kSpeed * kStepS;
    }
  }

  int person = 0;
  Vector2d place;
  int corner = 0;  // They walk to this one of four, which are counted counterclockwise.
  int turn = -1;
  double walked_m = 0;
  double waited_s = 0;
};

// Returns a point a little way along the cheapest path, by Dijkstra's algorithm from the goal.
Vector2d NextWaypoint(const Slice& plane, const Vector2d& place, const Vector2d& goal) {
  constexpr double kComfortM = 0.7;
  constexpr int kAheadCells = 3;
  const auto cell_at = [&plane](const Vector2d& point) {
    const Eigen::Vector2i cell = ((point - plane.origin) / plane.cell_size_m).cast<int>();
    return cell.y() * plane.width + cell.x();
  };
  std::vector<double> costs(plane.occupancy.size(), INFINITY);
  std::vector<int> next(costs.size(), cell_at(goal));
  std::priority_queue<std::pair<double, int>, std::vector<std::pair<double, int>>, std::greater<>>
      open;
  open.emplace(costs[cell_at(goal)] = 0, cell_at(goal));
  for (; open.top().second != cell_at(place); open.pop()) {
    const auto [cost, cell] = open.top();
    if (cost > costs[cell]) continue;
    for (int i = 0; i < 9; ++i) {
      const int x = cell % plane.width + i % 3 - 1;
      const int y = cell / plane.width + i / 3 - 1;
      if (x < 0 || y < 0 || x >= plane.width || y >= plane.height) continue;
      const int other = y * plane.width + x;
      const double nearness = std::max(1 - plane.distances_m[other] / kComfortM, 0.0);
      const double sum =
          cost + std::hypot(i % 3 - 1, i / 3 - 1) *
                     (plane.distances_m[other] < kStopM + 0.05 ? 100 : 1 + 10 * nearness);
      if (sum >= costs[other]) continue;
      open.emplace(costs[other] = sum, other);
      next[other] = cell;
    }
  }
  int cell = cell_at(place);
  for (int i = 0; i < kAheadCells; ++i) cell = next[cell];
  const int row = cell / plane.width;
  return plane.origin + plane.cell_size_m * Vector2d(cell % plane.width + 0.5, row + 0.5);
}

// Returns the base's next step. It drives only where its camera looks, and not into what is close.
Eigen::Isometry3d Steer(const Costmap& costmap, const Eigen::Isometry3d& map_T_base,
                        const Vector2d& goal) {
  constexpr double kSpeed = 0.7;
  constexpr double kTurnRadPerS = 1.2;
  constexpr double kMaxDrivingTurnRad = 0.5;
  const Vector2d place = map_T_base.translation().head<2>();
  const Vector2d heading = map_T_base.linear().col(0).head<2>();
  const double turn =
      std::remainder(YawOf(NextWaypoint(costmap.plane, place, goal) - place) - YawOf(heading),
                     2 * std::numbers::pi);
  const double clearance_m = costmap.InPlane(place + kSpeed * kStepS * heading).distance_m;
  const bool may_drive = std::abs(turn) < kMaxDrivingTurnRad &&
                         (clearance_m > kStopM || clearance_m > costmap.InPlane(place).distance_m);
  return sim::OnFloor(may_drive ? kSpeed * kStepS : 0, 0,
                      std::clamp(turn, -kTurnRadPerS * kStepS, kTurnRadPerS * kStepS));
}

// The robot is a cylinder that is 0.8 m high.
double ClearanceM(const sim::Scene& scene, const Vector2d& place) {
  double least_m = INFINITY;
  for (const sim::Solid& solid : scene.solids) {
    if (solid.bounds.max().z() < 0.02) continue;
    for (int i = 0; i <= 8; ++i)
      least_m = std::min(least_m, solid.Distance({place.x(), place.y(), 0.1 * i}));
  }
  return least_m - sim::Rover::kRadiusM;
}

class Navigation : public ::testing::Test {
 protected:
  static constexpr int kGoals = 20;

  // It ends at the last goal, at the first touch, or after five minutes of the robot's time.
  void Drive(bool permanent, int goal_count) {
    constexpr int kMaxFrames = 3000;
    constexpr int kFramesBetweenCuts = 90;
    constexpr double kReachedM = 0.3;
    // The way between two goals mostly crosses that of the people.
    const std::vector<Vector2d> goals = {{-0.8, -3.2}, {0.3, -1.7}, {2.2, -1.7}, {3.7, -0.2},
                                         {2.2, 1.7},   {0.6, 3.2},  {-0.8, 1.7}, {-2.2, 1.7},
                                         {-3.7, 0.2},  {-2.2, -1.7}};
    std::vector<Pedestrian> people = {{0, {3, 1}, 0}, {1, {-2, 2.5}, 1}, {2, {-3, -1}, 2}};
    const sim::Scene site = RingOfAisles();
    const auto rover = Must(sim::Rover::Start(connection_, {.map = "ring", .name = "rover"}));
    WatchedCostmap watched(connection_, "ring",
                           {.region = {Eigen::Vector3d(-4.5, -4, 0), Eigen::Vector3d(4.5, 4, 1)},
                            .permanent = permanent,
                            .robot = "rover"});
    Eigen::Isometry3d world_T_base = sim::OnFloor(-2.2, -1.7, 0);
    for (int frame = 1; frame < kMaxFrames && reached_ < goal_count && clearance_m_ > 0; ++frame) {
      const Vector2d truth = world_T_base.translation().head<2>();
      sim::Scene scene = site;
      for (Pedestrian& each : people) {
        each.Step(truth);
        scene.Add(sim::Figure(each.person, each.walked_m),
                  sim::OnFloor(each.place.x(), each.place.y(), YawOf(each.target() - each.place)));
      }
      clearance_m_ = std::min(clearance_m_, ClearanceM(scene, truth));
      if (frame % kFramesBetweenCuts == 0) link_->Cut();
      const FramePose pose = Must(rover->Step(scene, world_T_base));
      // The costmap may be two frames old, as it would be on a robot.
      const std::shared_ptr<const Costmap> costmap =
          permanent ? watched.Await([since = std::chrono::steady_clock::now() -
                                             std::chrono::milliseconds(300)](const Costmap& each) {
            return each.received > since;
          })
                    : watched.WithFrame(pose.stamp_ns - 2 * sim::Rover::kFrameNs);
      const Eigen::Isometry3d map_T_base =
          pose.map_T_camera * sim::Rover::base_T_camera().inverse();
      const Vector2d& goal = goals[reached_ % goals.size()];
      if ((map_T_base.translation().head<2>() - goal).norm() < kReachedM) {
        EXPECT_LT((truth - goal).norm(), kReachedM + 0.2) << "at goal " << reached_;
        ++reached_;
      }
      world_T_base = world_T_base * Steer(*costmap, map_T_base, goal);
    }
    EXPECT_OK(rover->robot().Finish());
    std::printf("It reached %d goals, with %.2f m to spare.\n", reached_, clearance_m_);
  }

  ScratchFolder folder_;
  std::unique_ptr<Server> server_ = Must(Server::Start({.data_folder = folder_.path()}));
  std::unique_ptr<ShapedLink> link_ = Must(ShapedLink::To(server_->address(), {}));
  Connection connection_ = Must(Connection::Open(link_->address()));
  int reached_ = 0;
  double clearance_m_ = INFINITY;
};

TEST_F(Navigation, ARobotReachesTwentyGoalsAmongPeopleThroughLoopsAndLinkCuts) {
  Drive(/*permanent=*/false, kGoals);
  EXPECT_EQ(reached_, kGoals);
  EXPECT_GT(clearance_m_, 0);
  EXPECT_GT(Must(connection_.DescribeMap("ring")).loop_count, 0u);
}

TEST_F(Navigation, WithoutLiveObstaclesItCollides) {
  // Whom it meets depends on timing, and it may be lucky for a while.
  Drive(/*permanent=*/true, 3 * kGoals);
  EXPECT_GT(reached_, 0);
  EXPECT_LE(clearance_m_, 0);
}

}  // namespace
}  // namespace voxhub::client
