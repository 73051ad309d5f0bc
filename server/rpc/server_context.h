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
struct ServerState {
  Authorizer authorizer;
  Log log;  // May be empty.
  Peers peers;
  Metrics metrics;
  std::unique_ptr<MapRegistry> maps;
  SessionRegistry sessions;
  LiveRobots live_robots;
  LoadShedder load_shedder;
  // Poses come first. Of the rest, what someone watches comes before what takes long anyway.
  std::function<bool()> robots_are_busy = [this] { return sessions.HasRobots(); };
  ThreadPool frames{{std::max(2, static_cast<int>(std::thread::hardware_concurrency()))}};
  ThreadPool readers{{2, 5, robots_are_busy}};
  ThreadPool disk{{2}};  // Opening and closing the streams of robots, and new maps.
  ThreadPool exports{{2, 10, robots_are_busy}};
  ThreadPool operators{{1, 10, robots_are_busy}};
};

}  // namespace voxhub
