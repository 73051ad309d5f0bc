// Debian's Abseil and oneTBB are built without ThreadSanitizer, which so cannot see them order
// anything. This tells it of each absl::Mutex, gRPC's too, and keeps kernels on the calling thread.
#include <dlfcn.h>
#include <tbb/global_control.h>

#include "absl/synchronization/mutex.h"

// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming): the sanitizer's names.
extern "C" void __tsan_acquire(void* address);
extern "C" void __tsan_release(void* address);
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)

namespace {

const tbb::global_control kOneCore(tbb::global_control::max_allowed_parallelism, 1);

// The library's function of the same name as `ours`.
template <typename Function>
Function* Original(void* ours) {
  Dl_info info;
  dladdr(ours, &info);
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, info.dli_sname));
}

// Any of these may unlock the mutex, lock it, or both.
template <typename Result, typename Self, typename... Arguments>
struct Wrapper {
  Result operator()(absl::Mutex* mutex, bool unlocks, bool locks, Self* self,
                    Arguments... arguments) const {
    struct Locked {
      ~Locked() {
        if (mutex != nullptr) __tsan_acquire(mutex);
      }
      absl::Mutex* mutex;
    };
    if (unlocks) __tsan_release(mutex);
    const Locked locked{locks ? mutex : nullptr};
    return original(self, arguments...);
  }

  Result (*original)(Self*, Arguments...);
};

template <typename Result, typename Self, typename... Arguments>
Wrapper<Result, Self, Arguments...> Wrap(Result (Self::*ours)(Arguments...)) {
  // A member function that is not virtual starts with its address.
  return {Original<Result(Self*, Arguments...)>(*reinterpret_cast<void**>(&ours))};
}

}  // namespace

#define WRAP(member, ...)                 \
  static const auto kCall = Wrap(member); \
  return kCall(__VA_ARGS__)

namespace absl {
ABSL_NAMESPACE_BEGIN

void Mutex::Lock() { WRAP(&Mutex::Lock, this, false, true, this); }
void Mutex::ReaderLock() { WRAP(&Mutex::ReaderLock, this, false, true, this); }
bool Mutex::TryLock() { WRAP(&Mutex::TryLock, this, false, true, this); }
void Mutex::Unlock() { WRAP(&Mutex::Unlock, this, true, false, this); }
void Mutex::ReaderUnlock() { WRAP(&Mutex::ReaderUnlock, this, true, false, this); }
void Mutex::LockWhen(const Condition& cond) {
  WRAP(&Mutex::LockWhen, this, false, true, this, cond);
}
bool Mutex::LockWhenWithTimeout(const Condition& cond, Duration timeout) {
  WRAP(&Mutex::LockWhenWithTimeout, this, false, true, this, cond, timeout);
}
void Mutex::Await(const Condition& cond) { WRAP(&Mutex::Await, this, true, true, this, cond); }
bool Mutex::AwaitWithTimeout(const Condition& cond, Duration timeout) {
  WRAP(&Mutex::AwaitWithTimeout, this, true, true, this, cond, timeout);
}
void CondVar::Wait(Mutex* mu) { WRAP(&CondVar::Wait, mu, true, true, this, mu); }
bool CondVar::WaitWithDeadline(Mutex* mu, Time deadline) {
  WRAP(&CondVar::WaitWithDeadline, mu, true, true, this, mu, deadline);
}

ABSL_NAMESPACE_END
}  // namespace absl
