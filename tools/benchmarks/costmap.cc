// This measures how soon a person is in a robot's answers, and how fast the local copy answers.
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <numbers>
#include <random>
#include <thread>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_format.h"
#include "proto/status/macros.h"
#include "server/rpc/server.h"
#include "tools/simulator/figures.h"
#include "tools/simulator/interiors.h"
#include "tools/simulator/rover.h"
#include "voxhub/costmap_watch.h"

namespace voxhub {
namespace {

using Clock = std::chrono::steady_clock;
using Eigen::Vector3d;

constexpr int kImageWidth = 640;
constexpr int kRepeats = 20;

double MsSince(Clock::time_point start) {
  return std::chrono::duration<double, std::milli>(Clock::now() - start).count();
}

void PrintRow(const char* name, std::vector<double> ms) {
  std::ranges::sort(ms);
  absl::PrintF("| %s | %.1f | %.1f |\n", name, ms[ms.size() / 2], ms.back());
}

// Each time runs from the call that sends the frame to the copy that shows the change.
absl::Status TimePerson(sim::Rover& rover, const client::CostmapWatch& watch) {
  const Eigen::Isometry3d world_T_base = sim::OnFloor(0, -1, std::numbers::pi / 2);
  const Vector3d chest(0, -0.2, 0.9);
  const sim::Scene room = sim::FurnishedRoom();
  sim::Scene with_person = room;
  with_person.Add(sim::Figure(0, 0), sim::OnFloor(chest.x(), chest.y(), -std::numbers::pi / 2));
  std::vector<double> comes_ms;
  std::vector<double> goes_ms;
  for (int i = 0; i < 2 * kRepeats; ++i) {
    for (int j = 0; j < (i % 2 == 0 ? 5 : 0); ++j)
      RETURN_IF_ERROR(rover.Step(room, world_T_base).status());
    const bool is_there = i % 2 == 0;
    const sim::Rover::Images images = rover.See(is_there ? with_person : room, world_T_base);
    const Clock::time_point start = Clock::now();
    RETURN_IF_ERROR(rover.Send(images, world_T_base).status());
    while ((watch.Latest()->InSpace(chest).distance_m < 0.3) != is_there) {
      if (MsSince(start) > 10'000) return absl::DeadlineExceededError("the copy did not change");
      std::this_thread::sleep_for(std::chrono::microseconds(500));
    }
    (is_there ? comes_ms : goes_ms).push_back(MsSince(start));
  }
  PrintRow("A person is in the copy", comes_ms);
  PrintRow("They are gone from it", goes_ms);
  return absl::OkStatus();
}

// A sampling controller asks for 1,000 trajectories of 56 steps.
absl::Status TimeLookUps(const client::Connection& connection, const client::Costmap& costmap) {
  std::mt19937 random(1);
  std::uniform_real_distribution share(-1.0, 1.0);
  std::vector<Vector3d> points(56'000);
  for (Vector3d& point : points)
    point = {2.5 * share(random), 2 * share(random), 0.8 + 0.6 * share(random)};
  std::vector<double> plane_ms;
  std::vector<double> space_ms;
  std::vector<double> call_ms;
  std::vector<client::PointAnswer> answers(points.size());
  for (int i = 0; i < kRepeats; ++i) {
    Clock::time_point start = Clock::now();
    for (size_t j = 0; j < points.size(); ++j) answers[j] = costmap.InPlane(points[j].head<2>());
    plane_ms.push_back(MsSince(start));
    start = Clock::now();
    for (size_t j = 0; j < points.size(); ++j) answers[j] = costmap.InSpace(points[j]);
    space_ms.push_back(MsSince(start));
    start = Clock::now();
    ASSIGN_OR_RETURN(answers, connection.QueryPoints("room", points, {.max_distance_m = 1}));
    call_ms.push_back(MsSince(start));
  }
  PrintRow("56,000 look-ups in the plane", plane_ms);
  PrintRow("56,000 look-ups in space", space_ms);
  PrintRow("The same by `QueryPoints`", call_ms);
  return absl::OkStatus();
}

absl::Status Run() {
  const auto maps =
      std::filesystem::temp_directory_path() / absl::StrCat("voxhub-costmap-", getpid());
  const absl::Cleanup remove = [&maps] { std::filesystem::remove_all(maps); };
  ASSIGN_OR_RETURN(const auto server, Server::Start({.data_folder = maps}));
  ASSIGN_OR_RETURN(const auto connection, client::Connection::Open(server->address()));
  ASSIGN_OR_RETURN(const auto mapper, sim::Rover::Start(connection, {.map = "room"}, kImageWidth));
  for (int i = 0; i < 70; ++i)
    RETURN_IF_ERROR(mapper->Step(sim::FurnishedRoom(), sim::OnFloor(0, -1, 0.09 * i)).status());
  RETURN_IF_ERROR(mapper->robot().Finish());

  ASSIGN_OR_RETURN(const auto rover,
                   sim::Rover::Start(connection, {.map = "room", .localize = true}, kImageWidth));
  ASSIGN_OR_RETURN(const auto watch, client::CostmapWatch::Start(
                                         connection, "room",
                                         {.region = {Vector3d(-3, -2.5, 0), Vector3d(3, 2.5, 1.5)},
                                          .with_distance_field = true}));
  absl::PrintF("| | Median, ms | Longest, ms |\n|---|---|---|\n");
  RETURN_IF_ERROR(TimePerson(*rover, *watch));
  return TimeLookUps(connection, *watch->Latest());
}

}  // namespace
}  // namespace voxhub

int main() {
  const absl::Status status = voxhub::Run();
  if (!status.ok()) absl::FPrintF(stderr, "%s\n", status.message());
  return status.ok() ? 0 : 1;
}
