// How long a live robot waits for its poses, before and while a loop closes.
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <thread>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/geometry/se3.h"
#include "server/rpc/server.h"
#include "tools/recording/nearest.h"
#include "tools/recording/recording.h"
#include "voxhub/robot.h"

namespace voxhub {
namespace {

using Clock = std::chrono::steady_clock;

struct Trip {
  int64_t stamp_ns = 0;
  Clock::time_point sent;
  double ms = INFINITY;  // For a frame that was skipped.
  double jump_m = 0;
};

// At the pace of the recording's stamps.
absl::StatusOr<std::vector<Trip>> Stream(const client::Connection& connection,
                                         const Recording& recording) {
  std::vector<Trip> trips(recording.frames.size());
  client::RobotOptions options{.map = "latency", .sensors = recording.sensors};
  options.on_pose =
      [&trips, last = std::optional<client::FramePose>()](const client::FramePose& pose) mutable {
        Trip& trip = trips[pose.frame_number - 1];
        trip.ms = std::chrono::duration<double, std::milli>(Clock::now() - trip.sent).count();
        if (last && last->state == client::TrackingState::kTracking) {
          trip.jump_m = PoseDistanceM(last->map_T_camera.inverse() * pose.map_T_camera,
                                      last->smooth_T_camera.inverse() * pose.smooth_T_camera);
        }
        last = pose;
      };
  ASSIGN_OR_RETURN(const auto robot, client::Robot::Start(connection, options));
  const Clock::time_point start = Clock::now();
  size_t odometry_sent = 0;
  for (size_t i = 0; i < trips.size(); ++i) {
    const auto& [depth_file, color_file, scans] = recording.frames[i];
    const int64_t stamp_ns = depth_file.stamp_ns;
    ASSIGN_OR_RETURN(const Image<uint16_t> depth, recording.LoadDepth(depth_file));
    ASSIGN_OR_RETURN(const std::string jpeg, color_file ? recording.LoadJpeg(*color_file) : "");
    for (const StampedPose& sample : SamplesUntil(recording.odom_T_base, stamp_ns, odometry_sent)) {
      RETURN_IF_ERROR(robot->SendOdometry({sample.stamp_ns, sample.pose}));
    }
    std::this_thread::sleep_until(
        start + std::chrono::nanoseconds(stamp_ns - recording.frames[0].depth.stamp_ns));
    trips[i] = {stamp_ns, Clock::now()};
    RETURN_IF_ERROR(
        robot->SendFrame({.stamp_ns = stamp_ns, .depth = depth.pixels, .jpeg = jpeg}).status());
  }
  RETURN_IF_ERROR(robot->Finish());
  return trips;
}

void PrintRow(const char* name, std::vector<double> ms) {
  std::ranges::sort(ms);
  absl::PrintF("| %s | %d | %.1f | %.1f | %.1f |\n", name, ms.size(), ms[ms.size() / 2],
               ms[ms.size() * 95 / 100], ms.back());
}

absl::Status Run(const std::filesystem::path& folder) {
  // The closure is the largest jump of the pose. Its search comes before, and its rebuilding after.
  constexpr int64_t kBeforeNs = 1'000'000'000;
  constexpr int64_t kAfterNs = 3'000'000'000;
  ASSIGN_OR_RETURN(const Recording recording,
                   Recording::Open(folder, {}, [](const std::string&) {}));
  const auto maps =
      std::filesystem::temp_directory_path() / absl::StrCat("voxhub-latency-", getpid());
  const absl::Cleanup remove = [&maps] { std::filesystem::remove_all(maps); };
  ASSIGN_OR_RETURN(const auto server, Server::Start({.data_folder = maps}));
  ASSIGN_OR_RETURN(const auto connection, client::Connection::Open(server->address()));
  ASSIGN_OR_RETURN(const std::vector<Trip> trips, Stream(connection, recording));

  const Trip& closure = *std::ranges::max_element(trips, {}, &Trip::jump_m);
  std::vector<double> usual;
  std::vector<double> closing;
  for (const Trip& trip : trips) {
    const int64_t since_ns = trip.stamp_ns - closure.stamp_ns;
    (since_ns > -kBeforeNs && since_ns < kAfterNs ? closing : usual).push_back(trip.ms);
  }
  if (usual.empty()) return Invalid("the recording is too short");
  absl::PrintF("The pose jumps by %.2f m at %.1f s.\n", closure.jump_m,
               ToSeconds(closure.stamp_ns - trips[0].stamp_ns));
  absl::PrintF("| | Frames | Median, ms | 95%%, ms | Longest, ms |\n|---|---|---|---|---|\n");
  PrintRow("Usual", usual);
  PrintRow("While the loop closes", closing);
  return absl::OkStatus();
}

}  // namespace
}  // namespace voxhub

int main(int argc, char** argv) {
  const absl::Status status =
      argc == 2 ? voxhub::Run(argv[1]) : voxhub::Invalid("usage: voxhub_latency RECORDING");
  if (!status.ok()) absl::FPrintF(stderr, "%s\n", status.message());
  return status.ok() ? 0 : 1;
}
