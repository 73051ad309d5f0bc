#pragma once

#include <map>
#include <memory>
#include <string>
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "tools/viewer/page_calls.h"
#include "voxhub/scene_watch.h"

namespace voxhub {

// A SceneWatch for each open page. Any thread may call it.
class SceneSessions {
 public:
  // A request names its session, and starts it if it says `first`. One that is not known is
  // ABORTED, and the page starts another. The bytes are the meshes of the tiles.
  absl::StatusOr<PageReply> Next(const client::Connection& connection, const Json& request);

 private:
  struct Session {
    absl::Mutex mutex;
    std::unique_ptr<client::SceneWatch> watch ABSL_GUARDED_BY(mutex);
    absl::Time used;  // Under the mutex of all sessions.
  };

  std::shared_ptr<Session> Find(const std::string& id, bool create);

  absl::Mutex mutex_;
  std::map<std::string, std::shared_ptr<Session>> sessions_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
