#pragma once

#include <google/protobuf/map.h>

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/options.h"

namespace voxhub {

struct CallOptions {
  Options options;
  // These name the options that the call gave, but that are the server's alone.
  std::vector<std::string> warnings;
};

// Returns the server's options, overridden by those that came with a call.
absl::StatusOr<CallOptions> OptionsOfCall(
    const Options& server, const google::protobuf::Map<std::string, std::string>& given);

}  // namespace voxhub
