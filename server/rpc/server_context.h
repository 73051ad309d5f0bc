#pragma once

#include <algorithm>
#include <memory>
#include <thread>

#include "server/query/live_robots.h"
#include "server/rpc/load_shedder.h"
#include "server/rpc/peers.h"
#include "server/rpc/session_registry.h"
#include "server/service/authorizer.h"
#include "server/service/map_registry.h"
#include "server/service/metrics.h"
#include "server/threads/thread_pool.h"

namespace voxhub {

// What every handler works with. gRPC's own threads only pass messages on; the work is done in
// five pools, so that no kind of it queues behind another.
struct Backend {
  Doorkeeper doorkeeper;
  Log log;  // May be empty.
  Peers peers;
  Metrics metrics;
  std::unique_ptr<MapLibrary> maps;
  Roster roster;
  RobotBoard board;
  Haste haste;
  // Poses come first. Of the rest, what someone watches comes before what takes long anyway.
  std::function<bool()> robots_are_busy = [this] { return roster.HasRobots(); };
  WorkerPool frames{{std::max(2, static_cast<int>(std::thread::hardware_concurrency()))}};
  WorkerPool readers{{2, 5, robots_are_busy}};
  WorkerPool disk{{2}};  // Opening and closing the streams of robots, and new maps.
  WorkerPool exports{{2, 10, robots_are_busy}};
  WorkerPool operators{{1, 10, robots_are_busy}};
};

}  // namespace voxhub
