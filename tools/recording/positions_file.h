// Position fixes as text: `stamp x y z sigma [sigma_z [antenna_x antenna_y antenna_z]]`.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "tools/recording/table.h"
#include "voxhub/types.h"

namespace voxhub {

struct StampedFix {
  int64_t stamp_ns = 0;
  client::PositionFix fix;
};

// Skips bad lines with a warning, and fails if there are no others.
absl::StatusOr<std::vector<StampedFix>> ReadPositions(const std::filesystem::path& path,
                                                      const Warn& warn, StampUnit unit = {});
std::string FormatPosition(const StampedFix& fix);

}  // namespace voxhub
