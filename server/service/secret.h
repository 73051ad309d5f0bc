#pragma once

#include <array>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace voxhub {

// It keeps only a digest, so the text cannot be logged by mistake.
class Secret {
 public:
  // Refuses one that is short enough to be guessed, or unfit for a header.
  static absl::StatusOr<Secret> Of(absl::string_view text);

  // Its time does not depend on how much of `text` is right.
  bool Matches(absl::string_view text) const;
  bool operator==(const Secret&) const = default;

 private:
  Secret() = default;

  std::array<unsigned char, 32> digest_{};
};

}  // namespace voxhub
