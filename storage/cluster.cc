#include "storage/cluster.h"

#include "absl/strings/cord.h"
#include "absl/strings/str_cat.h"

namespace voxhub {
namespace {

constexpr absl::string_view kHolderKey = "voxhub/holder";

}  // namespace

absl::Status HeldBy(absl::string_view address) {
  absl::Status status =
      absl::UnavailableError(absl::StrCat("it is held by the server at ", address));
  status.SetPayload(kHolderKey, absl::Cord(address));
  return status;
}

std::optional<std::string> HolderIn(const absl::Status& status) {
  const auto address = status.GetPayload(kHolderKey);
  return address ? std::optional(std::string(*address)) : std::nullopt;
}

}  // namespace voxhub
