// The writers of the formats, each in a file of its own.
#pragma once

#include <utility>
#include "server/exports/export.h"

namespace voxhub {

absl::StatusOr<Exported> ExportPly(Map& map, const ExportOptions& options);
absl::StatusOr<Exported> ExportSurfels(Map& map, const ExportOptions& options);
absl::StatusOr<Exported> ExportGlb(Map& map, const ExportOptions& options);
absl::StatusOr<Exported> ExportObj(Map& map, const ExportOptions& options);
absl::StatusOr<Exported> ExportVdb(Map& map, const ExportOptions& options);
absl::StatusOr<Exported> ExportSubmapsVdb(Map& map, const ExportOptions& options);
absl::StatusOr<Exported> ExportNanoVdb(Map& map, const ExportOptions& options);
absl::StatusOr<Exported> ExportOctomap(Map& map, const ExportOptions& options);
absl::StatusOr<Exported> ExportRosMap(Map& map, const ExportOptions& options);
absl::StatusOr<Exported> ExportG2o(Map& map, const ExportOptions& options);

// Each part is a SpillBuffer or a string.
template <typename... Parts>
Exported FileOf(const std::string& extension, Parts... parts) {
  Exported file;
  (file.push_back({extension, SpillBuffer(std::move(parts))}), ...);
  return file;
}

}  // namespace voxhub
