#pragma once

#include <string>
#include <vector>
#include "absl/status/status.h"
#include "server/service/secret.h"

namespace voxhub {

// The headers of a request that tell who asks. One that is absent is empty.
struct Caller {
  std::string host;
  std::string origin;
  std::string fetch_site;
};

// Any site can make a browser call this port, or point a name of its own at it. So a request must
// name us by an address, as localhost, or by one of `host_names`, and must not come from another
// site's page.
absl::Status Admit(const Caller& caller, const std::vector<std::string>& host_names);

// By the header of HTTP's basic scheme. The user's name does not count.
bool KnowsPassword(absl::string_view authorization, const Secret& password);

}  // namespace voxhub
