// Finds the images of a recording, in each of the layouts of docs/formats.md.
#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/recording/numbered_files.h"

namespace voxhub {

struct RecordedFrame {
  ImageFile depth;
  std::optional<ImageFile> color;
  // Each is a scanner, and the place of a scan among its own. With one, `depth` may have no path.
  std::vector<std::pair<size_t, size_t>> scans;
};

struct Listing {
  std::vector<RecordedFrame> frames;  // In order, and at least one.
  // The files tell no times, and each stamp is a frame's number as seconds.
  bool counts_frames = false;
  // By the names of the files, and not by a list.
  bool is_unlisted = false;
  // It was given or guessed, and holds for the recording's other tables too.
  StampUnit stamp_unit;
};

absl::StatusOr<Listing> ListFrames(const std::filesystem::path& folder, const Warn& warn,
                                   StampUnit unit = {});

// Of rgb.txt alone. Each frame has its colour in place of its depth too.
absl::StatusOr<Listing> ListColorFrames(const std::filesystem::path& folder, const Warn& warn);

}  // namespace voxhub
