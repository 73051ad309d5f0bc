#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "tools/recording/table.h"

namespace voxhub {

// Shares stderr between warnings and a progress bar, which is drawn only on a terminal. Any thread
// may use it.
class Console {
 public:
  Console();
  ~Console() { EndProgress(); }

  Warn warn();
  // Returns those that were shown.
  std::vector<std::string> Warnings();

  // With no steps, shows the label alone.
  void StartProgress(std::string label, size_t steps = 0);
  void Step();
  void EndProgress();

 private:
  void Draw() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const bool on_terminal_;
  absl::Mutex mutex_;
  std::string label_ ABSL_GUARDED_BY(mutex_);
  size_t steps_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t done_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time started_ ABSL_GUARDED_BY(mutex_);
  absl::Time drawn_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::string> warnings_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
