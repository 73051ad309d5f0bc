#include "tools/cli/stop_signal.h"

#include <atomic>
#include <csignal>
#include <cstdio>
#include <initializer_list>

#include "absl/time/clock.h"

namespace voxhub {
namespace {

std::atomic<bool> stop_requested = false;

}  // namespace

void CatchStopSignals() {
  if (stop_requested) return;
  struct sigaction action {};
  action.sa_handler = [](int /*signal*/) { stop_requested = true; };
  action.sa_flags = SA_RESETHAND | SA_RESTART;
  for (const int signal : {SIGINT, SIGTERM}) sigaction(signal, &action, nullptr);
}

bool StopRequested() { return stop_requested; }

void AwaitStop(absl::FunctionRef<bool()> has_failed) {
  std::fflush(stdout);
  while (!stop_requested && !has_failed()) absl::SleepFor(absl::Milliseconds(100));
}

}  // namespace voxhub
