#include "tools/cli/server_config.h"

#include <cmath>
#include <utility>

#include "proto/status/macros.h"
#include "tools/cli/byte_size.h"
#include "tools/cli/link.h"
#include "tools/recording/text.h"
#include "tools/recording/yaml_file.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;

// Puts the line of `node` before a failure.
template <typename T>
absl::StatusOr<T> At(const YAML::Node& node, absl::StatusOr<T> result) {
  if (!result.ok()) return InvalidAt(node.Mark(), result.status().message());
  return result;
}

absl::StatusOr<std::string> TextAt(const YAML::Node& parent, const std::string& key) {
  const YAML::Node node = parent[key];
  if (node && node.IsScalar() && !node.Scalar().empty()) return node.Scalar();
  return InvalidAt(parent.Mark(), key, " needs a value");
}

absl::StatusOr<std::string> FileAt(const YAML::Node& parent, const std::string& key,
                                   const fs::path& folder,
                                   absl::StatusOr<std::string> (*read)(const std::string&)) {
  ASSIGN_OR_RETURN(const std::string name, TextAt(parent, key));
  return At(parent[key], read(folder / name));
}

absl::StatusOr<TlsOptions> ParseTls(const YAML::Node& node, const fs::path& folder) {
  RETURN_IF_ERROR(CheckKeys(node, {"certificate", "key", "client_ca", "peer_ca"}));
  TlsOptions tls;
  ASSIGN_OR_RETURN(tls.certificate, FileAt(node, "certificate", folder, ReadPem));
  ASSIGN_OR_RETURN(tls.key, FileAt(node, "key", folder, ReadPem));
  ASSIGN_OR_RETURN(tls.client_ca,
                   node["client_ca"] ? FileAt(node, "client_ca", folder, ReadPem) : "");
  ASSIGN_OR_RETURN(tls.peer_ca, node["peer_ca"] ? FileAt(node, "peer_ca", folder, ReadPem) : "");
  return tls;
}

absl::StatusOr<Token> ParseToken(const YAML::Node& node, const fs::path& folder) {
  RETURN_IF_ERROR(CheckKeys(node, {"name", "file", "read", "write", "admin"}));
  ASSIGN_OR_RETURN(std::string name, TextAt(node, "name"));
  // The message must not show what stands there, which may be the token itself.
  const absl::StatusOr<std::string> text = FileAt(node, "file", folder, ReadToken);
  if (!text.ok())
    return InvalidAt(node.Mark(), "token '", name, "' needs a `file` that can be read");
  ASSIGN_OR_RETURN(const Secret secret, At(node, Secret::Of(*text)));
  Token token{std::move(name), secret};
  for (const Permission permission : {Permission::kRead, Permission::kWrite, Permission::kAdmin}) {
    const char* key = kPermissionNames.at(static_cast<size_t>(permission));
    if (node[key] && !node[key].IsSequence())
      return InvalidAt(node[key].Mark(), key, " must be a list of maps in [brackets]");
    for (const YAML::Node& entry : node[key]) {
      const std::string& maps = entry.Scalar();
      if (maps.empty() || maps.find('*') < maps.size() - 1)
        return InvalidAt(entry.Mark(), "give a map's name, or the start of names and a '*'");
      token.grants.push_back({permission, maps});
    }
  }
  return token;
}

absl::Status ParseAccess(const YAML::Node& root, const fs::path& folder, AccessOptions& access) {
  for (const auto& [key, most] :
       {std::pair("max_robots", &access.max_robots), {"max_readers", &access.max_readers}}) {
    ASSIGN_OR_RETURN(const double count, root[key] ? NumberAt(root, key) : *most);
    if (count < 1 || count > 1e6 || count != std::floor(count))
      return InvalidAt(root[key].Mark(), key, " must be a count from 1");
    *most = static_cast<int>(count);
  }
  const YAML::Node tokens = root["tokens"];
  if (!tokens) return absl::OkStatus();
  // Striking out the last token must not open the server to all.
  if (!tokens.IsSequence() || tokens.size() == 0)
    return InvalidAt(tokens.Mark(), "tokens must be a list of one or more");
  for (const YAML::Node& node : tokens) {
    ASSIGN_OR_RETURN(Token token, ParseToken(node, folder));
    if (std::ranges::count(access.tokens, token.secret, &Token::secret) > 0)
      return InvalidAt(node.Mark(), "token '", token.name, "' is the same as one before it");
    access.tokens.push_back(std::move(token));
  }
  return absl::OkStatus();
}

absl::StatusOr<ServerConfig> Parse(const YAML::Node& root, const fs::path& folder) {
  RETURN_IF_ERROR(
      CheckKeys(root, {"data", "store", "listen", "advertise", "metrics", "device", "memory",
                       "device_memory", "max_robots", "max_readers", "tls", "tokens", "insecure"}));
  ServerConfig config;
  ServerOptions& options = config.server;
  if (root["data"]) {
    ASSIGN_OR_RETURN(const std::string data, TextAt(root, "data"));
    options.data_folder = folder / data;
  }
  ASSIGN_OR_RETURN(options.store_url, root["store"] ? TextAt(root, "store") : "");
  ASSIGN_OR_RETURN(options.listen, root["listen"] ? TextAt(root, "listen") : "");
  ASSIGN_OR_RETURN(options.advertise, root["advertise"] ? TextAt(root, "advertise") : "");
  ASSIGN_OR_RETURN(config.metrics, root["metrics"] ? TextAt(root, "metrics") : "");
  if (root["device"]) {
    RETURN_IF_ERROR(ChoiceAt(root, "device", {"auto", "cpu", "cuda"}).status());
    options.device = root["device"].Scalar();
  }
  for (const auto& [key, bytes] : {std::pair("memory", &options.memory_bytes),
                                   {"device_memory", &options.device_memory_bytes}}) {
    if (!root[key]) continue;
    ASSIGN_OR_RETURN(*bytes, At(root[key], ParseByteSize(root[key].Scalar())));
  }
  ASSIGN_OR_RETURN(const size_t insecure,
                   root["insecure"] ? ChoiceAt(root, "insecure", {"false", "true"}) : 0);
  options.insecure = insecure == 1;
  if (root["tls"]) {
    ASSIGN_OR_RETURN(options.tls, ParseTls(root["tls"], folder));
  }
  RETURN_IF_ERROR(ParseAccess(root, folder, options.access));
  return config;
}

}  // namespace

absl::StatusOr<ServerConfig> ReadServerConfig(const fs::path& path) {
  ASSIGN_OR_RETURN(const std::string text, ReadText(path));
  return ParseYaml(text, path.string(),
                   [&path](const YAML::Node& root) { return Parse(root, path.parent_path()); });
}

}  // namespace voxhub
