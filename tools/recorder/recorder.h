#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>

#include "absl/status/statusor.h"
#include "server/rpc/stream_tap.h"
#include "server/service/authorizer.h"

namespace voxhub {

// Returns taps that record each robot's call in a folder of its own, until all that is in `folder`
// has `max_bytes`. One thread writes for all, and a disk that is too slow loses frames, with a
// warning.
absl::StatusOr<StreamTapFactory> MakeRecorder(const std::filesystem::path& folder,
                                              uint64_t max_bytes, Log warn);

}  // namespace voxhub
