#pragma once

#include <Eigen/Geometry>
#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "voxhub/types.h"

namespace grpc {
class Channel;
}

namespace voxhub::client {

struct ConnectionOptions {
  // How long to wait for a server that does not answer yet.
  std::chrono::milliseconds timeout = std::chrono::seconds(5);
};

// A link to a server, and the calls that read its maps. Copies share the link, and any thread may
// use them. A call for a map that does not exist fails with NOT_FOUND.
//
// Robots that have not seen the same place are in different components, each with its own frame.
// `component` is the id of any trajectory in the one to read, or 0 for the map's first.
class Connection {
 public:
  // `address` is HOST:PORT.
  static absl::StatusOr<Connection> Open(const std::string& address,
                                         const ConnectionOptions& options = {});

  absl::StatusOr<std::vector<std::string>> ListMaps() const;
  absl::StatusOr<MapDescription> DescribeMap(const std::string& map) const;

  // By default through the camera of the map's first trajectory.
  absl::StatusOr<View> RenderView(const std::string& map, const Eigen::Isometry3d& map_T_camera,
                                  const ViewOptions& options = {},
                                  const std::optional<Camera>& camera = std::nullopt,
                                  uint32_t component = 0) const;

  absl::StatusOr<std::vector<TrajectoryPose>> ReadTrajectory(const std::string& map,
                                                             uint32_t trajectory_id) const;

  // Passes the file to `write` piece by piece. `format` is its extension, such as "ply".
  absl::Status Export(const std::string& map, const std::string& format,
                      const std::function<void(std::string_view)>& write,
                      const std::optional<Eigen::AlignedBox3d>& region = std::nullopt,
                      uint32_t component = 0) const;

  // Refines the whole map, which may take minutes, and returns when the result is stored.
  absl::StatusOr<Refinement> OptimizeMap(const std::string& map) const;

  const std::string& address() const { return address_; }
  // For stubs of one's own.
  const std::shared_ptr<grpc::Channel>& channel() const { return channel_; }

 private:
  Connection(std::string address, std::shared_ptr<grpc::Channel> channel);

  std::string address_;
  std::shared_ptr<grpc::Channel> channel_;
};

}  // namespace voxhub::client
