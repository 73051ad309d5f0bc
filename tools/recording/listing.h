// Finds the images of a recording, in each of the layouts of docs/formats.md.
#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/recording/table.h"

namespace voxhub {

struct ImageFile {
  int64_t stamp_ns = 0;
  std::filesystem::path path;
  std::string label;  // Where it is listed, for messages.
};

struct RecordedFrame {
  ImageFile depth;
  std::optional<ImageFile> color;
};

struct Listing {
  std::vector<RecordedFrame> frames;  // In order, and at least one.
  // The files tell no times, and each stamp is a frame's number as seconds.
  bool counts_frames = false;
  // By the names of the files, and not by a list.
  bool is_unlisted = false;
};

absl::StatusOr<Listing> ListFrames(const std::filesystem::path& folder, const Warn& warn);

// Of rgb.txt alone. Each frame has its colour in place of its depth too.
absl::StatusOr<Listing> ListColorFrames(const std::filesystem::path& folder, const Warn& warn);

// Sorted by the last number in each name, which gives the stamp. Those with none are left out.
absl::StatusOr<std::vector<ImageFile>> ByNumber(const std::vector<std::filesystem::path>& paths,
                                                const Warn& warn);

}  // namespace voxhub
