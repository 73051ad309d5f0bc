#include "server/exports/unread_exports.h"

#include <utility>

#include "proto/steady_clock.h"

namespace voxhub {
namespace {

uint64_t BytesOf(const UnreadExports::Entry& entry) {
  uint64_t bytes = 0;
  if (!entry.pieces) return bytes;
  for (const ExportPiece& piece : *entry.pieces) bytes += piece.bytes.size();
  return bytes;
}

}  // namespace

UnreadExports::Handle UnreadExports::Add(Exported pieces) {
  // A piece of this size takes no more memory than the chunks that are on their way.
  constexpr uint64_t kMaxResidentBytes = 1 << 20;
  for (ExportPiece& piece : pieces) {
    // Without room on disk it stays where it is.
    if (piece.bytes.size() > kMaxResidentBytes) piece.bytes.Spill().IgnoreError();
  }
  const absl::MutexLock lock(&mutex_);
  const absl::Time now = SteadyNow();
  const auto place =
      entries_.insert(entries_.end(), {std::make_shared<const Exported>(std::move(pieces)), now});
  uint64_t bytes = 0;
  for (const Entry& entry : entries_) bytes += BytesOf(entry);
  for (auto entry = entries_.begin(); entry != place && bytes > max_bytes_; ++entry) {
    if (now - entry->read < stall_) continue;
    bytes -= BytesOf(*entry);
    entry->pieces = nullptr;
  }
  return {&*place, [this, place](const Entry* /*entry*/) {
            const absl::MutexLock erasing(&mutex_);
            entries_.erase(place);
          }};
}

absl::StatusOr<std::shared_ptr<const Exported>> UnreadExports::Get(const Handle& handle) {
  const absl::MutexLock lock(&mutex_);
  handle->read = SteadyNow();
  if (handle->pieces) return handle->pieces;
  return absl::ResourceExhaustedError(
      "the result was left unread while the server needed its room; ask for it again");
}

}  // namespace voxhub
