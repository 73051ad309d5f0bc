#pragma once

#include "server/registration/scan_matcher.h"

namespace voxhub {

// It matches each point with the finest surfel whose cell holds it. See ScanMatcher::For.
std::unique_ptr<ScanMatcher> MakeLidarMatcher(std::span<const PlacedScanLayer> layers);

}  // namespace voxhub
