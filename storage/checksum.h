// The checksum that ends each stored blob.
#pragma once

#include <string>
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace voxhub {

// The error for a `what` that the map file holds.
absl::Status Damaged(absl::string_view what);

// Appends the CRC-32 of the bytes.
std::string AddChecksum(absl::string_view bytes);

// Returns the bytes without it, if it fits.
absl::StatusOr<absl::string_view> VerifyChecksum(absl::string_view stored, absl::string_view what);

}  // namespace voxhub
