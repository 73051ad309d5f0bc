#pragma once

#include <algorithm>
#include <memory>
#include <thread>

#include "server/access/doorkeeper.h"
#include "server/closing/loop_closers.h"
#include "server/mapping/map_library.h"
#include "server/metrics/metrics.h"
#include "server/rpc/roster.h"
#include "server/rpc/worker_pool.h"
#include "server/scene/robot_board.h"

namespace voxhub {

// What every handler works with. gRPC's own threads only pass messages on; the work is done in
// five pools, so that no kind of it queues behind another.
struct Backend {
  Doorkeeper doorkeeper;
  Log log;  // May be empty.
  Metrics metrics;
  std::unique_ptr<MapLibrary> maps;
  LoopClosers closers;
  Roster roster;
  RobotBoard board;
  WorkerPool frames{std::max(2, static_cast<int>(std::thread::hardware_concurrency()))};
  WorkerPool readers{2};
  WorkerPool disk{2};  // Opening and closing the streams of robots, and new maps.
  WorkerPool exports{2};
  WorkerPool operators{1};
};

}  // namespace voxhub
