#pragma once

#include <cstdint>
#include <string>
#include "absl/strings/numbers.h"
#include "proto/status/errors.h"

namespace voxhub {

struct HostAndPort {
  std::string host;
  int port = 0;
};

inline absl::StatusOr<HostAndPort> ParseListenAddress(const std::string& address) {
  const size_t colon = address.rfind(':');
  int port = 0;
  if (colon == std::string::npos || colon == 0 ||
      !absl::SimpleAtoi(address.substr(colon + 1), &port) || port < 0 || port > UINT16_MAX) {
    return Invalid("cannot listen on '", address, "'; give HOST:PORT, such as 127.0.0.1:7447");
  }
  return HostAndPort{address.substr(0, colon), port};
}

inline absl::Status CannotListen(const std::string& address) {
  return absl::UnavailableError(absl::StrCat(
      "cannot listen on ", address, "; the port is in use, or the host is not this machine"));
}

}  // namespace voxhub
