#include "server/rpc/server.h"

#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/health_check_service_interface.h>
#include <grpcpp/resource_quota.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <climits>
#include <cstdio>
#include <future>
#include <mutex>
#include <utility>
#include <vector>

#include "gpu/device_choice.h"
#include "proto/channel_arguments.h"
#include "proto/loopback.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/wire.h"
#include "server/map/budget.h"
#include "server/rpc/listen_address.h"
#include "server/rpc/operator_service.h"
#include "server/rpc/readers/map_service.h"
#include "server/rpc/reloadable_tls.h"
#include "server/rpc/robots/robot_service.h"
#include "server/rpc/site/site_service.h"
#include "server/service/cluster_worker.h"
#include "server/threads/catch_to_status.h"
#include "server/threads/periodic_job.h"
#include "storage/postgres/catalog.h"

namespace voxhub {
namespace {

Resources ResourcesFor(const ServerOptions& options, const gpu::DeviceChoice& device) {
  const Budget budget{options.memory_bytes.value_or(InstalledMemoryBytes() / 2),
                      options.device_memory_bytes.value_or(device.budget_bytes), device.is_host};
  Resources resources{device.make, std::make_shared<LruCache>(budget), options.warn};
  resources.spread = device.spread;
  if (!options.warn)
    resources.warn = [](const std::string& warning) {
      std::fprintf(stderr, "warning: %s\n", warning.c_str());
    };
  return resources;
}

std::string AdvertisedAddress(const ServerOptions& options, const std::string& host, int port) {
  if (!options.advertise.empty()) return options.advertise;
  std::array<char, HOST_NAME_MAX + 1> name{};
  gethostname(name.data(), HOST_NAME_MAX);
  return absl::StrCat(host == "0.0.0.0" || host == "[::]" ? name.data() : host, ":", port);
}

absl::StatusOr<std::unique_ptr<MapRegistry>> OpenFiles(const ServerOptions& options,
                                                       const Resources& resources) {
  if (options.map_file.empty()) return MapRegistry::InFolder(options.data_folder, resources);
  return MapRegistry::OfFile(options.map_file,
                             options.file_is_writable ? Access::kWrite : Access::kRead,
                             kFileMapName, resources);
}

absl::Status CheckGuards(const ServerOptions& options) {
  const bool is_guarded =
      options.tls && (!options.access.tokens.empty() || !options.tls->client_ca.empty());
  if (!is_guarded && !options.insecure && !IsLoopback(options.listen)) {
    return absl::FailedPreconditionError(absl::StrCat(
        options.listen, " is beyond loopback, where ",
        options.tls ? "anyone could change the maps" : "the maps would travel in the clear",
        "; set up TLS with tokens or client certificates (docs/operations.md), or give "
        "--insecure"));
  }
  return absl::OkStatus();
}

std::vector<Metrics::Gauge> GaugesOf(ServerContext& state) {
  std::vector<Metrics::Gauge> gauges;
  for (const auto& [name, pool] : {std::pair("frames", &state.frames),
                                   {"planners", &state.planners},
                                   {"readers", &state.readers},
                                   {"disk", &state.disk},
                                   {"exports", &state.exports},
                                   {"operators", &state.operators}})
    gauges.push_back({"voxhub_waiting_jobs",
                      "Jobs that wait in each pool",
                      {{"pool", name}},
                      pool->WaitingCount()});
  for (const auto& [name, map] : state.maps->HeldMaps()) {
    gauges.push_back({"voxhub_map_submaps",
                      "Submaps of each open map",
                      {{"map", name}},
                      map->FindSubmaps().size()});
    if (const absl::StatusOr<size_t> loops =
            map->store().CountLoops(map->site()->ExcludedStreams());
        loops.ok())
      gauges.push_back(
          {"voxhub_map_loops", "Loops in force in each open map", {{"map", name}}, *loops});
  }
  return gauges;
}

void AddStandardServices() {
  static std::once_flag once;
  std::call_once(once, [] {
    grpc::EnableDefaultHealthCheckService(true);
    grpc::reflection::InitProtoReflectionServerBuilderPlugin();
  });
}

}  // namespace

// Each outlives those below it.
struct Server::Parts {
  absl::Status JoinCluster(const ServerOptions& options, const Resources& resources) {
    const auto address = [known = advertised.get_future().share()] { return known.get(); };
    ASSIGN_OR_RETURN(const std::shared_ptr<Cluster> cluster,
                     postgres::OpenCatalog({options.store_url, address}));
    state.maps = MapRegistry::InCluster(cluster, resources);
    cluster_worker.emplace(cluster, *state.maps,
                           ClusterWorker::Options{resources, state.robots_are_busy, options.log});
    return absl::OkStatus();
  }

  std::unique_ptr<ReloadableTls> tls;
  gpu::DeviceChoice device;
  std::promise<std::string> advertised;  // Known once it listens.
  ServerContext state;
  std::optional<ClusterWorker> cluster_worker;
  std::optional<PeriodicJob> closer;
  std::vector<std::unique_ptr<grpc::Service>> services;
  std::unique_ptr<grpc::Server> grpc;
};

absl::StatusOr<std::unique_ptr<Server>> Server::Start(const ServerOptions& options) {
  RETURN_IF_ERROR(options.options.Validate());
  ASSIGN_OR_RETURN(const HostAndPort address, ParseListenAddress(options.listen));
  if (!options.advertise.empty() &&
      ParseListenAddress(options.advertise).value_or(HostAndPort()).port == 0)
    return Invalid("cannot advertise '", options.advertise, "'; give HOST:PORT");
  RETURN_IF_ERROR(CheckGuards(options));
  std::unique_ptr<Parts> parts(new Parts{
      .state = {{options.access, options.log}, options.log, Peers(options.tls), options.options}});
  if (options.tls) {
    ASSIGN_OR_RETURN(parts->tls, ReloadableTls::Create(*options.tls));
  }
  parts->state.make_tap = options.make_tap;
  parts->state.convert_import = options.convert_import;
  ASSIGN_OR_RETURN(parts->device,
                   gpu::ChooseDevice(options.device, options.options.service.gpu_index,
                                     options.options.service.gpu_count));
  Resources resources = ResourcesFor(options, parts->device);
  resources.on_loop_closure = [&metrics = parts->state.metrics](absl::Duration time) {
    metrics.Observe(Metrics::Stage::kLoop, time);
  };
  parts->state.unread_exports.emplace(resources.cache->budget().memory_bytes);
  if (options.store_url.empty()) {
    ASSIGN_OR_RETURN(parts->state.maps,
                     CatchToStatus([&] { return OpenFiles(options, resources); }));
  } else {
    RETURN_IF_ERROR(parts->JoinCluster(options, resources));
  }
  parts->closer.emplace(absl::Seconds(1), [&state = parts->state] {
    state.maps->CloseIdle(absl::Seconds(state.options.service.idle_map_s));
  });

  AddStandardServices();
  grpc::ServerBuilder builder;
  // Reflection alone takes a thread for each call.
  constexpr int kMaxReflectionThreads = 8;
  builder.SetResourceQuota(grpc::ResourceQuota().SetMaxThreads(kMaxReflectionThreads));
  int port = 0;
  builder.AddListeningPort(
      options.listen, parts->tls ? parts->tls->credentials() : grpc::InsecureServerCredentials(),
      &port);
  // Or a second server would share the port, and get half of the robots.
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
  // A dead link is found within 20 s, and robots may look for theirs as often as they like.
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, 10'000);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, 10'000);
  builder.AddChannelArgument(kPingTimeoutArgument, 10'000);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);
  builder.SetMaxReceiveMessageSize(kMaxMessageBytes);
  for (const auto make : {MakeRobotService, MakeMapService, MakeOperatorService, MakeSiteService}) {
    builder.RegisterService(parts->services.emplace_back(make(parts->state)).get());
  }
  parts->grpc = builder.BuildAndStart();
  if (!parts->grpc) return CannotListen(options.listen);
  parts->advertised.set_value(AdvertisedAddress(options, address.host, port));
  return std::unique_ptr<Server>(
      new Server(std::move(parts), absl::StrCat(address.host, ":", port)));
}

Server::Server(std::unique_ptr<Parts> parts, std::string address)
    : parts_(std::move(parts)), address_(std::move(address)) {}

std::string Server::MetricsText() const {
  return parts_->state.metrics.Text(GaugesOf(parts_->state));
}

std::string Server::store() const { return parts_->state.maps->Describe(); }

const std::string& Server::device() const { return parts_->device.description; }

absl::Status Server::ReloadAccess(const ServerOptions& options) {
  ServerContext& state = parts_->state;
  if (options.tls.has_value() != (parts_->tls != nullptr))
    return Invalid("to turn TLS on or off needs a restart");
  if (options.access.tokens.empty() == state.authorizer.needs_tokens())
    return Invalid("to turn tokens on or off needs a restart");
  if (options.tls) {
    RETURN_IF_ERROR(parts_->tls->Replace(*options.tls));
    state.peers.SetTls(*options.tls);
  }
  state.authorizer.SetTokens(options.access.tokens);
  return absl::OkStatus();
}

absl::Status Server::Health() const {
  const absl::Status health = parts_->device.health();
  if (health.ok()) return health;
  return absl::InternalError(absl::StrCat(
      health.message(), "; only a new process can use it again, and `voxhub doctor` tests it"));
}

Server::~Server() {
  parts_->grpc->GetHealthCheckService()->Shutdown();
  // For the last replies to reach the robots.
  const std::chrono::milliseconds grace(parts_->state.sessions.Drain() ? 500 : 0);
  parts_->grpc->Shutdown(std::chrono::system_clock::now() + grace);
}

}  // namespace voxhub
