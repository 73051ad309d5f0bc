// These are the stored forms of the occupancy layers, which docs/storage.md describes.
#pragma once

#include <string>
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "server/map/layers/occupancy.h"

namespace voxhub {

std::string EncodeFreeSpace(const FreeSpace& free);
absl::StatusOr<FreeSpace> DecodeFreeSpace(absl::string_view bytes, double cell_m);

std::string EncodeOctree(const OccupancyOctree& octree);
absl::StatusOr<OccupancyOctree> DecodeOctree(absl::string_view bytes, double leaf_m);

// Rounds centres to 1/32 of a cell, and normals to 1/16.
std::string EncodeSurfels(const Surfels& surfels, double cell_m);
absl::StatusOr<Surfels> DecodeSurfels(absl::string_view bytes, double cell_m);

}  // namespace voxhub
