#include "tools/cli/source.h"

#include <pwd.h>
#include <unistd.h>

#include <cstdio>
#include <map>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/strip.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "storage/map_file.h"
#include "tools/cli/link.h"
#include "tools/recording/files.h"
#include "tools/recording/options_file.h"

namespace voxhub {

absl::StatusOr<ServerOptions> OptionsFor(const EngineArguments& engine) {
  ASSIGN_OR_RETURN(const OptionTexts texts, ReadOptions(engine.options_file));
  ASSIGN_OR_RETURN(const Options options, Options().With(texts));
  return ServerOptions{.device = engine.device.value_or("auto"),
                       .memory_bytes = engine.memory_bytes,
                       .device_memory_bytes = engine.device_memory_bytes,
                       .options = options};
}

absl::StatusOr<Source> Source::Open(const SourceArguments& arguments, bool writable) {
  if (!arguments.file.empty()) return OfFile(arguments.file, arguments.engine, writable);
  if (arguments.server.address.empty() && arguments.map.empty()) {
    return Invalid("name a map file, or give --server HOST:PORT and --map NAME");
  }
  ASSIGN_OR_RETURN(client::Connection connection, Connect(arguments.server));
  return Source{nullptr, std::move(connection), arguments.map};
}

absl::StatusOr<Source> Source::OfFile(const std::filesystem::path& file,
                                      const EngineArguments& engine, bool writable) {
  ASSIGN_OR_RETURN(ServerOptions options, OptionsFor(engine));
  options.map_file = file;
  options.file_is_writable = writable;
  return InProcess(options);
}

absl::StatusOr<Source> Source::InProcess(const ServerOptions& options) {
  ASSIGN_OR_RETURN(std::unique_ptr<Server> server, Server::Start(options));
  ASSIGN_OR_RETURN(client::Connection connection, client::Connection::Open(server->address()));
  return Source{std::move(server), std::move(connection), kFileMapName};
}

client::Site Source::site() const {
  constexpr size_t kMaxAuthorBytes = 64;
  const passwd* user = getpwuid(geteuid());
  return {connection, map,
          std::string(user != nullptr ? user->pw_name : "").substr(0, kMaxAuthorBytes)};
}

absl::StatusOr<std::unique_ptr<Viewer>> Source::Show(const PageArguments& page,
                                                     bool insecure) const {
  ViewerOptions options{page.http, page.allowed_hosts, map,      page.certificate,
                        page.key,  std::nullopt,       insecure, page.may_edit};
  if (!page.certificate.empty()) {
    TlsOptions tls;
    ASSIGN_OR_RETURN(tls.certificate, ReadPem(page.certificate));
    ASSIGN_OR_RETURN(tls.key, ReadPem(page.key));
    RETURN_IF_ERROR(tls.Validate());
  }
  if (!page.password_file.empty()) {
    ASSIGN_OR_RETURN(const std::string password, ReadToken(page.password_file));
    ASSIGN_OR_RETURN(options.password, Within(page.password_file, Secret::Of(password)));
  }
  ASSIGN_OR_RETURN(std::unique_ptr<Viewer> viewer, Viewer::Start(connection, options));
  std::printf("The map is shown at %s\n", viewer->url().c_str());
  std::fflush(stdout);
  return viewer;
}

namespace {

// Returns whether a file of this extension goes with a ROS map or an OBJ.
bool IsCompanion(absl::string_view extension) {
  return extension == "pgm" || extension == "mtl" ||
         (absl::ConsumeSuffix(&extension, ".jpg") &&
          std::ranges::all_of(extension, absl::ascii_isdigit));
}

}  // namespace

absl::Status Source::Export(const std::filesystem::path& file,
                            client::ExportOptions options) const {
  const std::string name = absl::AsciiStrToLower(file.filename().string());
  if (!file.has_extension()) return Invalid(file.string(), " needs an extension, such as .ply");
  std::string format = name.substr(name.rfind('.') + 1);
  for (const std::string longer : {"surfels.ply", "submaps.vdb"}) {
    if (name == longer || name.ends_with("." + longer)) format = longer;
  }
  if (format == "voxhub") RETURN_IF_ERROR(Within(file.string(), CheckNotInUse(file)));
  options.name = file.stem();

  // Opened first, so that a bad path is found before the work is done.
  std::map<std::string, std::unique_ptr<OutputFile>> outputs;
  ASSIGN_OR_RETURN(outputs[format], OutputFile::Open(file));
  const auto write = [&](const std::string& extension, std::string_view piece) {
    if (!outputs.contains(extension)) {
      if (!IsCompanion(extension)) return Invalid("the server sent a file that was not asked for");
      ASSIGN_OR_RETURN(outputs[extension],
                       OutputFile::Open(std::filesystem::path(file).replace_extension(extension)));
    }
    return outputs[extension]->Append({piece.data(), piece.size()});
  };
  RETURN_IF_ERROR(connection.Export(map, format, write, options));
  // That of a map which is replaced would be played back into the new one.
  if (format == "voxhub") std::remove((file.string() + "-journal").c_str());
  for (const auto& [extension, output] : outputs) RETURN_IF_ERROR(output->Finish());
  return absl::OkStatus();
}

}  // namespace voxhub
