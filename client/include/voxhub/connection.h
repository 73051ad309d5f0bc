#pragma once

#include <Eigen/Geometry>
#include <chrono>
#include <functional>
#include <istream>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "voxhub/types.h"

namespace grpc {
class Channel;
}

namespace voxhub::client {

// The content of PEM files.
struct Tls {
  std::string ca;  // Who signed the server's certificate. Empty for the system's authorities.
  // For a server that asks its clients for certificates.
  std::string certificate;
  std::string key;
};

struct ConnectionOptions {
  // How long to wait for a server that does not answer yet.
  std::chrono::milliseconds timeout = std::chrono::seconds(5);
  std::optional<Tls> tls;
  // Goes with every call. Beyond loopback it needs `tls`, or `insecure`.
  std::string token;
  bool insecure = false;
  // If false, the connection opens at once, and so does a live robot on it.
  bool wait_for_server = true;
};

// What a server's process uses.
struct ServerDescription {
  uint64_t resident_bytes = 0;
  uint32_t thread_count = 0;
  uint32_t descriptor_count = 0;
  double processor_s = 0;  // Since it started.
};

struct QueryOptions {
  // How far to look for a surface: 0.1 to 50. Less is faster.
  double max_distance_m = 10;
  uint32_t component = 0;
  // The size of a cell, down to 0.05 or the voxel's. The default is 0.1, or two voxels if more.
  std::optional<double> resolution_m;
  bool permanent = false;  // It leaves out the live obstacles, which robots see and the map lacks.
  std::string robot;       // The body of the robot with this name is no obstacle.
};

struct SliceOptions {
  HeightBand band;
  // Its x and y count. By default all that the map knows.
  std::optional<Eigen::AlignedBox3d> region;
  double max_distance_m = 10;
  uint32_t component = 0;
  // These three are as for points.
  std::optional<double> resolution_m;
  bool permanent = false;
  std::string robot;
  // In place of the band, the server finds the floor and takes what is in a robot's way on it.
  bool finds_floor = false;
};

struct ExportOptions {
  std::optional<Eigen::AlignedBox3d> region;
  uint32_t component = 0;
  // These two are for "yaml". The file names its image, so it needs its own name, without the
  // extension. By default that is the map's.
  std::string name;
  HeightBand band;
  // This is told if other components are left out. It may be empty.
  std::function<void(const std::string&)> on_warning;
  // Both are as for a slice. The first is also for "bt".
  std::optional<double> resolution_m;
  bool finds_floor = false;
  // These three are for meshes. See voxhub.v1.ExportRequest.
  std::optional<double> max_error_m;
  bool texture = false;
  std::optional<double> texel_m;
  // This is told the share that is made, from 0 to 1. It may be empty.
  std::function<void(double)> on_progress;
};

// A link to a server, and the calls that read and look after its maps. Copies share the link, and
// any thread may use them. A call for a map that does not exist fails with NOT_FOUND.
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

  // Any number of points. Each 100,000 of them are answered from one state of the map.
  absl::StatusOr<std::vector<PointAnswer>> QueryPoints(const std::string& map,
                                                       std::span<const Eigen::Vector3d> points,
                                                       const QueryOptions& options = {}) const;

  absl::StatusOr<Slice> ReadSlice(const std::string& map, const SliceOptions& options = {}) const;

  // Passes the file to `write` piece by piece, and stops at its first error. `format` is a file's
  // extension, such as "ply"; see docs/exports.md. So is `extension`, which differs only for the
  // "pgm" that goes with a "yaml".
  using PieceWriter =
      std::function<absl::Status(const std::string& extension, std::string_view piece)>;
  absl::Status Export(const std::string& map, const std::string& format, const PieceWriter& write,
                      const ExportOptions& options = {}) const;

  // Both fail with ALREADY_EXISTS if the name is taken. `file` is a .voxhub file.
  absl::Status CreateMap(const std::string& map,
                         std::optional<double> voxel_size_m = std::nullopt) const;
  absl::Status ImportMap(const std::string& map, std::istream& file) const;
  // This takes a "vdb" file, or a mesh. See voxhub.v1.ImportMapRequest.
  absl::Status ImportMap(const std::string& map, std::istream& file, const std::string& format,
                         std::optional<double> voxel_size_m = std::nullopt) const;
  // For good. Fails while robots stream to it.
  absl::Status DeleteMap(const std::string& map) const;

  // Refines the whole map, which may take minutes, and returns when the result is stored.
  absl::StatusOr<Refinement> RefineMap(const std::string& map) const;
  absl::StatusOr<Refinement> RefineMap(const std::string& map, const OptionValues& options) const;
  // This asks `cancelled` ten times a second, and then fails with CANCELLED. The map stays sound.
  absl::StatusOr<Refinement> RefineMap(const std::string& map, const OptionValues& options,
                                       const std::function<bool()>& cancelled) const;

  // Verifies all that is stored, and returns the faults that it had. A repair fails while robots
  // stream to the map.
  absl::StatusOr<std::vector<MapFault>> CheckMap(const std::string& map, bool repair = false) const;

  absl::StatusOr<ServerDescription> DescribeServer() const;

  // For a program that makes a call after the link was down, and wants no stale error. Returns
  // whether it is up.
  bool AwaitServer(std::chrono::milliseconds timeout) const;

  const std::string& address() const { return address_; }
  bool waits_for_server() const { return waits_for_server_; }
  // For stubs of one's own.
  const std::shared_ptr<grpc::Channel>& channel() const { return channel_; }

 private:
  Connection(std::string address, std::shared_ptr<grpc::Channel> channel, bool waits_for_server);

  std::string address_;
  std::shared_ptr<grpc::Channel> channel_;
  bool waits_for_server_;
};

}  // namespace voxhub::client
