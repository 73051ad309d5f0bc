#include "tools/cli/console.h"

#include <unistd.h>

#include <cstdio>
#include <utility>

#include "absl/strings/str_format.h"
#include "proto/status/printable.h"
#include "proto/steady_clock.h"

namespace voxhub {
namespace {

constexpr const char* kClearLine = "\r\033[K";
// One fault often hits every frame, and would bury all else.
constexpr size_t kMaxWarnings = 50;

}  // namespace

Console::Console() : on_terminal_(isatty(STDERR_FILENO) != 0) {}

Warn Console::warn() {
  return [this](const std::string& warning) {
    const absl::MutexLock lock(&mutex_);
    if (warnings_.size() > kMaxWarnings) return;
    warnings_.push_back(warnings_.size() == kMaxWarnings ? "further warnings are not shown"
                                                         : warning);
    absl::FPrintF(stderr, "%swarning: %s\n", on_terminal_ ? kClearLine : "",
                  Printable(warnings_.back()));
    Draw();
  };
}

std::vector<std::string> Console::Warnings() {
  const absl::MutexLock lock(&mutex_);
  return warnings_;
}

void Console::StartProgress(std::string label, size_t steps) {
  const absl::MutexLock lock(&mutex_);
  label_ = std::move(label);
  steps_ = steps;
  done_ = 0;
  started_ = SteadyNow();
  Draw();
}

void Console::Step() {
  const absl::MutexLock lock(&mutex_);
  if (++done_ == steps_ || SteadyNow() - drawn_ > absl::Milliseconds(100)) Draw();
}

void Console::EndProgress() { StartProgress(""); }

void Console::Draw() {
  constexpr size_t kWidth = 30;
  if (!on_terminal_) return;
  drawn_ = SteadyNow();
  absl::FPrintF(stderr, "%s%s", kClearLine, label_);
  if (done_ == 0 || done_ > steps_) return;
  const double rate = static_cast<double>(done_) / absl::ToDoubleSeconds(drawn_ - started_);
  absl::FPrintF(stderr, " [%-*s] %d/%d, %.0f a second, %.0f s left", kWidth,
                std::string(kWidth * done_ / steps_, '#'), done_, steps_, rate,
                static_cast<double>(steps_ - done_) / rate);
}

}  // namespace voxhub
