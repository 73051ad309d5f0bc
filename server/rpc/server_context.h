#pragma once

#include <memory>
#include <optional>

#include "server/exports/unread_exports.h"
#include "server/query/live_obstacles.h"
#include "server/query/live_robots.h"
#include "server/rpc/import_converter.h"
#include "server/rpc/peers.h"
#include "server/rpc/session_registry.h"
#include "server/rpc/stream_tap.h"
#include "server/service/authorizer.h"
#include "server/service/map_registry.h"
#include "server/service/metrics.h"
#include "server/threads/cores.h"
#include "server/threads/thread_pool.h"

namespace voxhub {

// What every handler works with. gRPC's own threads only pass messages on; the work is done in
// six pools, so that no kind of it queues behind another.
struct ServerContext {
  Authorizer authorizer;
  Log log;  // May be empty.
  Peers peers;
  Options options;
  CoreLimit core_limit{options.service.kernel_threads};
  // Both may be empty.
  StreamTapFactory make_tap;
  ImportConverter convert_import;
  Metrics metrics;
  std::optional<UnreadExports> unread_exports;
  std::unique_ptr<MapRegistry> maps;
  SessionRegistry sessions;
  LiveRobots live_robots;
  LiveObstacleLayers live_obstacles;
  // Poses come first. Then come a planner's queries, what someone watches, and what takes long
  // anyway.
  std::function<bool()> robots_are_busy = [this] { return sessions.HasRobots(); };
  ThreadPool frames{{ThreadCount(options.service.frame_threads, 1)}};
  ThreadPool planners{{ThreadCount(options.service.reader_threads, 2), 0, robots_are_busy}};
  ThreadPool readers{{ThreadCount(options.service.reader_threads, 2), 5, robots_are_busy}};
  // These threads open and close the streams of robots, and create maps.
  ThreadPool disk{{ThreadCount(0, 4)}};
  ThreadPool exports{{ThreadCount(options.service.export_threads, 4), 10, robots_are_busy}};
  // Each of these jobs is blocking, so there are as many threads as jobs.
  ThreadPool operators{{1, 10, robots_are_busy}};
};

}  // namespace voxhub
