#pragma once

#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"

namespace voxhub {

// An INVALID_ARGUMENT error whose message is `parts`, joined.
template <typename... Parts>
absl::Status Invalid(const Parts&... parts) {
  return absl::InvalidArgumentError(absl::StrCat(parts...));
}

// Puts "`where`: " before the message of an error, and passes a success through.
inline absl::Status Within(absl::string_view where, const absl::Status& status) {
  if (status.ok()) return status;
  absl::Status placed(status.code(), absl::StrCat(where, ": ", status.message()));
  status.ForEachPayload(
      [&placed](absl::string_view key, const absl::Cord& value) { placed.SetPayload(key, value); });
  return placed;
}

template <typename T>
absl::StatusOr<T> Within(absl::string_view where, absl::StatusOr<T> result) {
  if (result.ok()) return result;
  return Within(where, result.status());
}

}  // namespace voxhub
