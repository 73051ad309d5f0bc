#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "tools/cli/commands.h"
#include "tools/load/shaped_link.h"
#include "voxhub/connection.h"

namespace voxhub {

// With no token file, the token is that of VOXHUB_TOKEN.
absl::StatusOr<client::Connection> Connect(const LinkArguments& link);

absl::StatusOr<LinkShape> ShapeOf(const ShapeArguments& arguments);

// Both give nothing for an empty path.
absl::StatusOr<std::string> ReadPem(const std::string& path);
absl::StatusOr<std::string> ReadToken(const std::string& path);

}  // namespace voxhub
