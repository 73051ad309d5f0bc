#include "tools/cli/stop_signal.h"

#include <atomic>
#include <csignal>
#include <cstdio>
#include <initializer_list>

#include "absl/time/clock.h"

namespace voxhub {
namespace {

std::atomic<bool> stop_requested = false;
std::atomic<bool> reload_requested = false;

}  // namespace

void CatchStopSignals() {
  if (stop_requested) return;
  struct sigaction action {};
  action.sa_handler = [](int /*signal*/) { stop_requested = true; };
  action.sa_flags = SA_RESETHAND | SA_RESTART;
  for (const int signal : {SIGINT, SIGTERM}) sigaction(signal, &action, nullptr);
}

void CatchReloadSignal() {
  struct sigaction action {};
  action.sa_handler = [](int /*signal*/) { reload_requested = true; };
  action.sa_flags = SA_RESTART;
  sigaction(SIGHUP, &action, nullptr);
}

bool TakeReloadRequest() { return reload_requested.exchange(false); }

bool StopRequested() { return stop_requested; }

void AwaitStop(absl::FunctionRef<bool()> poll) {
  std::fflush(stdout);
  while (!stop_requested && !poll()) absl::SleepFor(absl::Milliseconds(100));
}

}  // namespace voxhub
