// A real server on loopback, and a robot to drive.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>
#include "absl/synchronization/mutex.h"
#include "server/rpc/server.h"
#include "tests/scratch_folder.h"
#include "tests/status_matchers.h"
#include "tools/simulator/simulation.h"
#include "voxhub/robot.h"

namespace voxhub::client {

// What the callbacks were given.
struct Received {
  // Returns false if `condition` has not come true within a time that only a hang would take.
  bool Await(const std::function<bool()>& condition) {
    const absl::MutexLock lock(&mutex);
    return mutex.AwaitWithTimeout(absl::Condition(&condition), absl::Minutes(2));
  }

  template <typename T>
  auto Into(std::vector<T>& list) {
    return [this, &list](const T& item) {
      const absl::MutexLock lock(&mutex);
      list.push_back(item);
    };
  }

  absl::Mutex mutex;
  std::vector<FramePose> poses;
  std::vector<DroppedFrame> dropped;
  std::vector<std::string> warnings;
  std::vector<TileUpdate> updates;
};

class Client : public ::testing::Test {
 protected:
  RobotOptions Options(Received& received, const std::string& map = "room") const {
    return {.map = map,
            .name = "rover",
            .sensors = simulation_.sensors(),
            .pacing = Pacing::kReplay,
            .on_pose = received.Into(received.poses),
            .on_dropped = received.Into(received.dropped),
            .on_warning = received.Into(received.warnings)};
  }

  absl::StatusOr<uint64_t> Send(
      Robot& robot, int index, const std::function<void(Frame&)>& edit = [](Frame&) {}) const {
    const sim::SimulatedFrame simulated = simulation_.Frame(index);
    const std::vector<uint8_t> rgb = PackRgb(simulated.color);
    Frame frame{.stamp_ns = simulated.stamp_ns, .depth = simulated.depth.pixels, .rgb = rgb};
    edit(frame);
    return robot.SendFrame(frame);
  }

  std::vector<FramePose> MapFrames(const std::string& map, int count) const {
    Received received;
    const auto robot = Must(Robot::Start(connection_, Options(received, map)));
    for (int i = 0; i < count; ++i) EXPECT_OK(Send(*robot, i));
    EXPECT_OK(robot->Finish());
    return received.poses;
  }

  const sim::Simulation simulation_{Must(sim::MakeScenario("room")), {.width = 200}};
  ScratchFolder folder_;
  std::unique_ptr<Server> server_ = Must(Server::Start({.data_folder = folder_.path()}));
  Connection connection_ = Must(Connection::Open(server_->address()));
  Received received_;
};

}  // namespace voxhub::client
