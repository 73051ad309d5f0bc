#include <algorithm>

#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "storage/map_file.h"
#include "tools/cli/commands.h"
#include "tools/cli/source.h"

namespace voxhub {
namespace {

// A file gets no server, since it may be too damaged for one to open it.
absl::StatusOr<std::vector<client::MapFault>> CheckFile(const std::string& file, bool repair) {
  ASSIGN_OR_RETURN(const auto store, OpenMapFile(file, repair ? Access::kWrite : Access::kRead));
  ASSIGN_OR_RETURN(const MapCheck check, store->Check());
  std::vector<client::MapFault> faults;
  faults.reserve(check.faults.size());
  for (const auto& [what, remedy] : check.faults) faults.push_back({what, remedy});
  if (!repair || faults.empty()) return faults;
  if (!store->writable()) return absl::FailedPreconditionError("the file cannot be written");
  RETURN_IF_ERROR(store->Commit(check.repair));
  return faults;
}

absl::StatusOr<std::vector<client::MapFault>> FindFaults(const CheckArguments& arguments) {
  const std::string& file = arguments.source.file;
  if (!file.empty()) return Within(file, CheckFile(file, arguments.repair));
  ASSIGN_OR_RETURN(const Source source, Source::Open(arguments.source));
  return source.connection.CheckMap(source.map, arguments.repair);
}

}  // namespace

absl::Status RunCheck(const CheckArguments& arguments) {
  ASSIGN_OR_RETURN(const std::vector<client::MapFault> faults, FindFaults(arguments));
  for (const auto& [what, remedy] : faults) {
    const char* lead = arguments.repair ? "repaired: " : "with --repair ";
    absl::PrintF("Damaged: %s; %s\n", what, remedy.empty() ? "no repair can help" : lead + remedy);
  }
  const auto lasting = std::ranges::count(faults, "", &client::MapFault::remedy);
  if (lasting > 0)
    return absl::DataLossError(
        absl::StrCat("faults that cannot be repaired: ", lasting, "; restore a copy"));
  if (!faults.empty() && !arguments.repair)
    return absl::DataLossError(
        absl::StrCat("faults: ", faults.size(), "; keep a copy, and give --repair"));
  absl::PrintF("The map is sound%s\n", faults.empty() ? "" : " again");
  return absl::OkStatus();
}

}  // namespace voxhub
