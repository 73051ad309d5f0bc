#include "server/map/stream_log.h"

#include <algorithm>

#include "absl/time/clock.h"
#include "storage/stored_messages.h"

namespace voxhub {
namespace {

DocumentKey KeyOfLog(TrajectoryId trajectory) {
  return {DocumentKind::kStreamLog, static_cast<uint64_t>(trajectory)};
}

void StoreLog(const Map& map, const StreamLog& log) {
  stored::StreamLog message;
  message.set_tag(kStoredTag);
  message.set_started_unix_ns(log.started_unix_ns);
  for (const std::string& warning : log.warnings) message.add_warnings(warning);
  map.writer().Add({.documents = {{KeyOfLog(log.trajectory), message.SerializeAsString()}}});
}

}  // namespace

StreamLog StreamLog::Read(const Map& map, TrajectoryId trajectory) {
  stored::StreamLog message;
  if (!ParseStored(map.store().ReadDocument(KeyOfLog(trajectory)).value_or(""), message))
    return {trajectory};
  return {trajectory,
          message.started_unix_ns(),
          {message.warnings().begin(), message.warnings().end()}};
}

StreamLog StreamLog::Open(const Map& map, TrajectoryId trajectory) {
  StreamLog log = Read(map, trajectory);
  if (log.started_unix_ns != 0) return log;
  log.started_unix_ns = absl::GetCurrentTimeNanos();
  StoreLog(map, log);
  return log;
}

void StreamLog::Add(const Map& map, const std::string& warning) {
  constexpr size_t kMaxWarnings = 20;
  if (warnings.size() >= kMaxWarnings || std::ranges::count(warnings, warning) > 0) return;
  warnings.push_back(warning);
  StoreLog(map, *this);
}

}  // namespace voxhub
