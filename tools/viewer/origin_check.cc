#include "tools/viewer/origin_check.h"

#include <arpa/inet.h>
#include <algorithm>
#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"

namespace voxhub {
namespace {

std::string WithoutPort(const std::string& host) {
  const size_t colon = host.rfind(':');
  const bool has_port = colon != std::string::npos &&
                        std::ranges::all_of(host.substr(colon + 1), absl::ascii_isdigit);
  return has_port ? host.substr(0, colon) : host;
}

bool IsAddress(const std::string& name) {
  in6_addr address{};
  if (name.starts_with('[') && name.ends_with(']'))
    return inet_pton(AF_INET6, name.substr(1, name.size() - 2).c_str(), &address) == 1;
  return inet_pton(AF_INET, name.c_str(), &address) == 1;
}

}  // namespace

absl::Status Admit(const Caller& caller, const std::vector<std::string>& host_names) {
  const std::string name = WithoutPort(caller.host);
  const auto is_name = [&name](const std::string& other) {
    return absl::EqualsIgnoreCase(name, other);
  };
  if (!IsAddress(name) && !is_name("localhost") && std::ranges::none_of(host_names, is_name)) {
    return absl::PermissionDeniedError(
        absl::StrCat("this viewer does not answer to the name '", name.substr(0, 100),
                     "'; use its address, or start it with --allow-host"));
  }
  const bool own_origin = caller.origin.empty() || caller.origin == "http://" + caller.host ||
                          caller.origin == "https://" + caller.host;
  if (!own_origin || caller.fetch_site == "cross-site" || caller.fetch_site == "same-site")
    return absl::PermissionDeniedError("this viewer answers only its own page");
  return absl::OkStatus();
}

bool KnowsPassword(absl::string_view authorization, const Secret& password) {
  std::string pair;
  return absl::ConsumePrefix(&authorization, "Basic ") &&
         absl::Base64Unescape(authorization, &pair) &&
         password.Matches(pair.substr(pair.find(':') + 1));
}

}  // namespace voxhub
