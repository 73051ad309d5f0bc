#include "absl/strings/str_format.h"
#include "absl/time/clock.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/map/budget.h"
#include "tools/cli/commands.h"
#include "tools/cli/conversion.h"
#include "tools/cli/server_config.h"
#include "tools/cli/stop_signal.h"
#include "tools/recorder/recorder.h"
#include "tools/recording/options_file.h"
#include "tools/web/metrics_page.h"

namespace voxhub {
namespace {

void WriteLog(const std::string& line) {
  const std::string now =
      absl::FormatTime("%Y-%m-%d %H:%M:%E3S", absl::Now(), absl::LocalTimeZone());
  std::fputs(absl::StrCat(now, " ", line, "\n").c_str(), stderr);
}

absl::StatusOr<ServerConfig> ConfigOf(const ServeArguments& arguments) {
  ASSIGN_OR_RETURN(ServerConfig config,
                   arguments.config.empty() ? ServerConfig() : ReadServerConfig(arguments.config));
  ServerOptions& options = config.server;
  if (!arguments.data.empty() || !arguments.store.empty()) {
    options.data_folder = arguments.data;
    options.store_url = arguments.store;
  }
  if (options.data_folder.empty() == options.store_url.empty())
    return Invalid("give --data or --store, or a --config that has either `data` or `store`");
  if (!arguments.listen.empty()) options.listen = arguments.listen;
  if (options.listen.empty()) options.listen = kDefaultAddress;
  if (!arguments.advertise.empty()) options.advertise = arguments.advertise;
  if (!arguments.metrics.empty()) config.metrics = arguments.metrics;
  const auto& [device, memory_bytes, device_memory_bytes, options_file] = arguments.engine;
  ASSIGN_OR_RETURN(const OptionTexts texts, ReadOptions(options_file));
  ASSIGN_OR_RETURN(options.options, Options().With(texts));
  options.device = device.value_or(options.device);
  if (memory_bytes) options.memory_bytes = memory_bytes;
  if (device_memory_bytes) options.device_memory_bytes = device_memory_bytes;
  options.insecure = options.insecure || arguments.insecure;
  options.log = WriteLog;
  options.warn = [](const std::string& warning) { WriteLog("warning: " + warning); };
  options.convert_import =
      MakeImportConverter(options.memory_bytes.value_or(InstalledMemoryBytes() / 2));
  if (arguments.record.empty()) return config;
  constexpr size_t kDefaultRecordBytes = 10'000'000'000;
  ASSIGN_OR_RETURN(
      options.make_tap,
      MakeRecorder(arguments.record, arguments.record_bytes.value_or(kDefaultRecordBytes),
                   options.warn));
  return config;
}

void Reload(const std::string& path, Server& server) {
  const absl::StatusOr<ServerConfig> config = ReadServerConfig(path);
  const absl::Status status = config.ok() ? server.ReloadAccess(config->server) : config.status();
  WriteLog(status.ok() ? "reloaded the tokens and certificates"
                       : absl::StrCat("warning: nothing was reloaded: ", status.message()));
}

}  // namespace

absl::Status RunServe(const ServeArguments& arguments) {
  CatchStopSignals();
  if (!arguments.config.empty()) CatchReloadSignal();
  ASSIGN_OR_RETURN(const ServerConfig config, ConfigOf(arguments));
  const ServerOptions& options = config.server;
  ASSIGN_OR_RETURN(const std::unique_ptr<Server> server, Server::Start(options));
  ASSIGN_OR_RETURN(const std::unique_ptr<HttpPort> metrics,
                   config.metrics.empty()
                       ? std::unique_ptr<HttpPort>()
                       : ServeMetrics(*server, config.metrics, options.insecure));
  absl::PrintF("Serving the maps in %s on %s\n", server->store(), server->address());
  absl::PrintF("Using %s\n", server->device());
  if (metrics) absl::PrintF("The metrics are at http://%s/metrics\n", metrics->address());
  AwaitStop([&] {
    if (TakeReloadRequest()) Reload(arguments.config, *server);
    return !server->Health().ok();
  });
  absl::PrintF("Storing the open submaps, then stopping\n");
  return server->Health();
}

}  // namespace voxhub
