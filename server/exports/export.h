#pragma once

#include <functional>
#include <string>
#include <vector>
#include "absl/status/statusor.h"
#include "server/exports/spill_buffer.h"
#include "server/map/map.h"
#include "server/query/slice.h"

namespace voxhub {

// See voxhub.v1.ExportRequest.
struct ExportOptions {
  std::string format;
  Region region;
  std::string name;
  std::optional<HeightBand> band;
  std::optional<double> cell_m;
  std::optional<double> max_error_m;
  bool texture = false;
  std::optional<double> texel_m;
  std::function<bool()> cancelled = [] { return false; };
  // A format that goes through the map by chunks tells the share that it has done.
  std::function<void(double)> on_progress = [](double /*share*/) {};
};

// A piece of a file. Those with one extension follow each other, and are one file.
struct ExportPiece {
  std::string extension;
  SpillBuffer bytes;
};
using Exported = std::vector<ExportPiece>;

// docs/exports.md describes the formats.
absl::StatusOr<Exported> Export(Map& map, const ExportOptions& options);

}  // namespace voxhub
