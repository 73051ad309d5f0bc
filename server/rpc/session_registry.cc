#include "server/rpc/session_registry.h"

#include <algorithm>
#include <utility>
#include "absl/strings/str_cat.h"

namespace voxhub {
namespace {

absl::Status Stopping() { return absl::UnavailableError("the server is stopping"); }

}  // namespace

SessionRegistry::SessionHandle SessionRegistry::Admit(Member member) {
  const auto place = members_.insert(members_.end(), std::move(member));
  return {&*place, [this, place](const void* /*member*/) {
            const absl::MutexLock lock(&mutex_);
            members_.erase(place);
          }};
}

absl::StatusOr<SessionRegistry::SessionHandle> SessionRegistry::Join(const std::string& map,
                                                                     const std::string& stream_id,
                                                                     Evict evict) {
  Evict evict_earlier;
  {
    const absl::MutexLock lock(&mutex_);
    if (draining_) return Stopping();
    const auto earlier = std::ranges::find_if(members_, [&](const Member& member) {
      return member.map == map &&
             (!member.evict || (!stream_id.empty() && member.stream_id == stream_id));
    });
    if (earlier == members_.end()) return Admit({map, stream_id, std::move(evict)});
    evict_earlier = earlier->evict;
  }
  if (!evict_earlier) return absl::UnavailableError("the map is being deleted or repaired");
  evict_earlier(absl::AbortedError("another call has taken over this stream"));
  return absl::UnavailableError("the stream's last call is being closed; try again");
}

absl::StatusOr<SessionRegistry::SessionHandle> SessionRegistry::Reserve(const std::string& map) {
  const absl::MutexLock lock(&mutex_);
  if (std::ranges::count(members_, map, &Member::map) == 0) return Admit({map});
  return absl::FailedPreconditionError(
      absl::StrCat("robots are streaming to map '", map, "'; stop them first"));
}

bool SessionRegistry::HasRobots() {
  const absl::MutexLock lock(&mutex_);
  return std::ranges::any_of(members_, [](const Member& one) { return one.evict != nullptr; });
}

bool SessionRegistry::Drain() {
  std::list<Member> members;
  {
    const absl::MutexLock lock(&mutex_);
    draining_ = true;
    members = members_;
  }
  for (const Member& member : members) {
    if (member.evict) member.evict(Stopping());
  }
  const auto all_left = [this] { return members_.empty(); };
  const absl::MutexLock lock(&mutex_, absl::Condition(&all_left));
  return !members.empty();
}

}  // namespace voxhub
