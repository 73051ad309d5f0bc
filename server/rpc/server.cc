#include "server/rpc/server.h"

#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include <chrono>
#include <cstdio>
#include <utility>
#include <vector>

#include "gpu/device_choice.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/wire.h"
#include "server/mapping/guarded.h"
#include "server/paging/budget.h"
#include "server/rpc/listen_address.h"
#include "server/rpc/map_service.h"
#include "server/rpc/operator_service.h"
#include "server/rpc/robot_service.h"

namespace voxhub {
namespace {

Resources ResourcesFor(const ServerOptions& options, const gpu::DeviceChoice& device) {
  constexpr size_t kDefaultDeviceBytes = 2'000'000'000;
  const Budget budget{
      options.memory_bytes.value_or(InstalledMemoryBytes() / 2),
      options.device_memory_bytes.value_or(device.is_host ? SIZE_MAX : kDefaultDeviceBytes),
      device.is_host};
  Resources resources{device.make, std::make_shared<Pager>(budget), options.warn};
  if (!options.warn)
    resources.warn = [](const std::string& warning) {
      std::fprintf(stderr, "warning: %s\n", warning.c_str());
    };
  return resources;
}

absl::StatusOr<std::unique_ptr<MapLibrary>> OpenLibrary(const ServerOptions& options,
                                                        const Resources& resources) {
  if (options.map_file.empty()) return MapLibrary::InFolder(options.data_folder, resources);
  return MapLibrary::OfFile(options.map_file,
                            options.file_is_writable ? Access::kWrite : Access::kRead, kFileMapName,
                            resources);
}

}  // namespace

// Each outlives those below it.
struct Server::Parts {
  gpu::DeviceChoice device;
  Backend backend;
  std::vector<std::unique_ptr<grpc::Service>> services;
  std::unique_ptr<grpc::Server> grpc;
};

absl::StatusOr<std::unique_ptr<Server>> Server::Start(const ServerOptions& options) {
  ASSIGN_OR_RETURN(const HostAndPort address, ParseListenAddress(options.listen));
  auto parts = std::make_unique<Parts>();
  ASSIGN_OR_RETURN(parts->device, gpu::ChooseDevice(options.device));
  ASSIGN_OR_RETURN(parts->backend.maps, Guarded([&] {
                     return OpenLibrary(options, ResourcesFor(options, parts->device));
                   }));

  grpc::ServerBuilder builder;
  int port = 0;
  builder.AddListeningPort(options.listen, grpc::InsecureServerCredentials(), &port);
  // Or a second server would share the port, and get half of the robots.
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
  // A dead link is found within 20 s, and robots may look for theirs as often as they like.
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, 10'000);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, 10'000);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);
  builder.SetMaxReceiveMessageSize(kMaxMessageBytes);
  for (const auto make : {MakeRobotService, MakeMapService, MakeOperatorService}) {
    builder.RegisterService(parts->services.emplace_back(make(parts->backend)).get());
  }
  parts->grpc = builder.BuildAndStart();
  if (!parts->grpc) return CannotListen(options.listen);
  return std::unique_ptr<Server>(
      new Server(std::move(parts), absl::StrCat(address.host, ":", port)));
}

Server::Server(std::unique_ptr<Parts> parts, std::string address)
    : parts_(std::move(parts)), address_(std::move(address)) {}

const std::string& Server::device() const { return parts_->device.description; }

Server::~Server() {
  // For the last replies to reach the robots.
  const std::chrono::milliseconds grace(parts_->backend.roster.Drain() ? 500 : 0);
  parts_->grpc->Shutdown(std::chrono::system_clock::now() + grace);
}

}  // namespace voxhub
