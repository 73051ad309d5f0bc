#include "tools/cli/source.h"

#include <utility>

#include "absl/strings/ascii.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/recording/files.h"

namespace voxhub {

absl::StatusOr<Source> Source::Open(const SourceArguments& arguments, bool writable) {
  if (!arguments.file.empty())
    return InProcess(
        {.map_file = arguments.file, .file_is_writable = writable, .device = arguments.device});
  if (arguments.server.empty() && arguments.map.empty()) {
    return Invalid("name a map file, or give --server HOST:PORT and --map NAME");
  }
  ASSIGN_OR_RETURN(
      client::Connection connection,
      client::Connection::Open(arguments.server.empty() ? kDefaultAddress : arguments.server));
  return Source{nullptr, std::move(connection), arguments.map};
}

absl::StatusOr<Source> Source::InProcess(const ServerOptions& options) {
  ASSIGN_OR_RETURN(std::unique_ptr<Server> server, Server::Start(options));
  ASSIGN_OR_RETURN(client::Connection connection, client::Connection::Open(server->address()));
  return Source{std::move(server), std::move(connection), kFileMapName};
}

absl::Status Source::Export(const std::filesystem::path& file,
                            const std::optional<Eigen::AlignedBox3d>& region,
                            uint32_t component) const {
  const std::string extension = absl::AsciiStrToLower(file.extension().string());
  if (extension.empty()) return Invalid(file.string(), " needs an extension, such as .ply");
  std::string content;
  RETURN_IF_ERROR(connection.Export(
      map, extension.substr(1), [&content](std::string_view piece) { content += piece; }, region,
      component));
  return WriteFile(file, content);
}

}  // namespace voxhub
