#include "tools/cli/link.h"

#include <cstdlib>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/recording/text.h"

namespace voxhub {

absl::StatusOr<std::string> ReadPem(const std::string& path) {
  if (path.empty()) return "";
  ASSIGN_OR_RETURN(std::string text, ReadText(path));
  if (!absl::StrContains(text, "-----BEGIN ")) return Invalid(path, " is not a PEM file");
  return text;
}

absl::StatusOr<std::string> ReadToken(const std::string& path) {
  if (path.empty()) return "";
  ASSIGN_OR_RETURN(const std::string text, ReadText(path));
  return std::string(absl::StripAsciiWhitespace(text));
}

absl::StatusOr<LinkShape> ShapeOf(const ShapeArguments& arguments) {
  LinkShape shape{absl::Milliseconds(arguments.round_trip_ms / 2),
                  absl::Milliseconds(arguments.jitter_ms),
                  arguments.mbit_per_s,
                  arguments.loss_percent / 100,
                  absl::Milliseconds(arguments.stall_ms),
                  absl::Seconds(arguments.period_s)};
  for (double& rate : shape.bits_per_s) rate *= 1e6;
  if (shape.stall >= shape.period) return Invalid("--stall must be shorter than --period");
  return shape;
}

absl::StatusOr<client::Connection> Connect(const LinkArguments& link) {
  client::ConnectionOptions options{.insecure = link.insecure};
  ASSIGN_OR_RETURN(options.token, ReadToken(link.token_file));
  if (const char* token = std::getenv("VOXHUB_TOKEN"); token != nullptr && link.token_file.empty())
    options.token = token;
  if (link.tls || !link.ca.empty() || !link.certificate.empty() || !link.key.empty()) {
    client::Tls& tls = options.tls.emplace();
    ASSIGN_OR_RETURN(tls.ca, ReadPem(link.ca));
    ASSIGN_OR_RETURN(tls.certificate, ReadPem(link.certificate));
    ASSIGN_OR_RETURN(tls.key, ReadPem(link.key));
  }
  return client::Connection::Open(link.address.empty() ? kDefaultAddress : link.address, options);
}

}  // namespace voxhub
