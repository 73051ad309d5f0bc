// The commands of `voxhub`, each with its arguments as main.cc parsed them. Results go to stdout.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"

namespace voxhub {

inline constexpr const char* kDefaultAddress = "127.0.0.1:7447";

// For a server in this process. See ServerOptions.
struct EngineArguments {
  std::optional<std::string> device;
  std::optional<size_t> memory_bytes;
  std::optional<size_t> device_memory_bytes;
  std::string options_file;
};

// How to reach a server. The strings after the first name files.
struct LinkArguments {
  std::string address;  // Empty for the default.
  std::string ca;
  std::string certificate;
  std::string key;
  std::string token_file;
  bool tls = false;
  bool insecure = false;
};

// What `map` and `replay` share.
struct StreamArguments {
  std::vector<std::string> recordings;
  std::string out;
  std::optional<double> voxel_size_m;
  std::string poses;
  std::string pose_convention;
  std::string initial_pose;
  std::string stamp_unit;
  std::string intrinsics;
  std::vector<std::string> topics;
  std::string base_frame;
  bool wheeled = false;
  bool manhattan = false;
  bool static_scene = false;
  bool localize = false;
  bool update = false;
  bool no_refine = false;
  std::string options_file;
};

struct PageArguments {
  std::string http = "127.0.0.1:7448";
  std::vector<std::string> allowed_hosts;
  // Files.
  std::string certificate;
  std::string key;
  std::string password_file;
  bool may_edit = false;
};

struct MapArguments {
  StreamArguments stream;
  EngineArguments engine;
  bool overwrite = false;
  bool view = false;
  PageArguments page;
  bool insecure = false;
};
absl::Status RunMap(const MapArguments& arguments);

// These describe a slow link for live robots; see LinkShape.
struct ShapeArguments {
  double round_trip_ms = 0;
  double jitter_ms = 0;
  std::vector<double> mbit_per_s;
  double loss_percent = 0;
  double stall_ms = 0;
  double period_s = 5;
};

struct ReplayArguments {
  StreamArguments stream;
  LinkArguments server;
  std::string map;
  double wait_s = 60;
  bool live = false;
  bool lossless = false;
  ShapeArguments shape;
};
absl::Status RunReplay(const ReplayArguments& arguments);

struct CalibrateArguments {
  std::string recording;
  std::string out;
  bool color_only = false;
  EngineArguments engine;
};
absl::Status RunCalibrate(const CalibrateArguments& arguments);

struct LoadArguments {
  std::vector<std::string> recordings;
  std::string intrinsics;
  LinkArguments server;
  std::string map;
  std::optional<int> map_count;
  std::optional<double> voxel_size_m;
  int robot_count = 1;
  int viewer_count = 0;
  int planner_count = 0;
  std::optional<double> duration_s;
  ShapeArguments shape;
  bool shared = false;
  bool lossless = false;
  bool ramp = false;
  double max_latency_ms = 100;
  std::string out;
};
absl::Status RunLoad(const LoadArguments& arguments);

// What is given here goes before the configuration file.
struct ServeArguments {
  std::string config;
  std::string data;
  std::string store;
  std::string advertise;
  std::string listen;
  std::string metrics;
  std::string record;
  std::optional<size_t> record_bytes;
  EngineArguments engine;
  bool insecure = false;
};
absl::Status RunServe(const ServeArguments& arguments);

// A map file, or a map on a server.
struct SourceArguments {
  std::string file;
  EngineArguments engine;  // For a file.
  LinkArguments server;
  std::string map;
};

struct ViewArguments {
  SourceArguments source;
  PageArguments page;
};
absl::Status RunView(const ViewArguments& arguments);

struct RenderArguments {
  SourceArguments source;
  uint32_t component = 0;
  std::string pose;
  std::string camera;
  double depth_units_per_m = 1000;
  std::string output;
  std::string color_output;
};
absl::Status RunRender(const RenderArguments& arguments);

struct ExportArguments {
  SourceArguments source;
  uint32_t component = 0;
  std::string region;
  std::string band;
  std::optional<double> resolution_m;
  std::optional<double> max_error_m;
  bool texture = false;
  std::optional<double> texel_m;
  std::string output;
};
absl::Status RunExport(const ExportArguments& arguments);

struct QueryArguments {
  SourceArguments source;
  uint32_t component = 0;
  std::vector<std::string> points;
  std::string points_file;
  bool slice = false;
  std::string band;
  std::string region;
  double max_distance_m = 10;
  std::optional<double> resolution_m;
  bool permanent = false;
  std::string robot;
  bool json = false;
};
absl::Status RunQuery(const QueryArguments& arguments);

// For the commands that look after the maps of a server. Each uses some of these.
struct LibraryArguments {
  LinkArguments server;
  std::string map;
  std::optional<double> voxel_size_m;
  std::string file;
  bool json = false;
};
absl::Status RunCreate(const LibraryArguments& arguments);
absl::Status RunImport(const LibraryArguments& arguments);
absl::Status RunList(const LibraryArguments& arguments);
absl::Status RunDelete(const LibraryArguments& arguments);

struct InfoArguments {
  SourceArguments source;
  bool json = false;
  std::optional<uint32_t> sensors_of;
};
absl::Status RunInfo(const InfoArguments& arguments);

absl::Status RunRefine(const SourceArguments& arguments);

// Each of the commands under `voxhub edit` uses some of these.
struct EditArguments {
  SourceArguments source;
  uint32_t component = 0;
  uint32_t trajectory = 0;
  uint64_t frame = 0;
  std::string pose;
  std::string region;
  std::string loop;
  std::vector<std::string> points;
  std::string points_file;
  std::vector<std::string> withdrawn;
  bool json = false;
};
absl::Status RunDrop(const EditArguments& arguments);
absl::Status RunAccept(const EditArguments& arguments);
absl::Status RunErase(const EditArguments& arguments);
absl::Status RunRejectLoop(const EditArguments& arguments);
absl::Status RunAddLoop(const EditArguments& arguments);
absl::Status RunOrigin(const EditArguments& arguments);
absl::Status RunSurvey(const EditArguments& arguments);
absl::Status RunUndo(const EditArguments& arguments);
absl::Status RunHistory(const EditArguments& arguments);
absl::Status RunStreams(const EditArguments& arguments);
absl::Status RunLoops(const EditArguments& arguments);

// So does each of those under `voxhub anchor`.
struct AnchorArguments {
  SourceArguments source;
  uint32_t component = 0;
  std::string name;
  std::string pose;
  std::string zone;
  std::string band;
  bool keep_out = false;
  std::string image;
  std::vector<std::string> matches;
  bool watch = false;
  bool json = false;
};
absl::Status RunSetAnchor(const AnchorArguments& arguments);
absl::Status RunDeleteAnchor(const AnchorArguments& arguments);
absl::Status RunListAnchors(const AnchorArguments& arguments);
absl::Status RunFloorPlan(const AnchorArguments& arguments);

struct CheckArguments {
  SourceArguments source;
  bool repair = false;
};
absl::Status RunCheck(const CheckArguments& arguments);

struct DoctorArguments {
  std::string options_file;
};
absl::Status RunDoctor(const DoctorArguments& arguments);

struct OptionsArguments {
  std::string options_file;
};
absl::Status RunOptions(const OptionsArguments& arguments);

struct EvalArguments {
  std::string estimate;
  std::string truth;
  std::string plot;
  bool json = false;
};
absl::Status RunEval(const EvalArguments& arguments);

struct OptimizeArguments {
  std::string input;
  std::string output;
  bool trust_loops = false;
};
absl::Status RunOptimize(const OptimizeArguments& arguments);

// See sim::SimulationOptions.
struct SimulateArguments {
  std::string scene;
  std::string out;
  int width = 640;
  double rate_hz = 30;
  std::optional<double> duration_s;
  uint64_t seed = 1;
  int day = 1;
  double color_offset_px = 0;
  int repeat_every = 0;
  double clock_offset_s = 0;
  bool raw = false;
  std::optional<bool> flaws;  // By default the scene decides.
  std::string depth_kind = "structured_light";
  bool exact_depth = false;
  bool side_camera = false;
  std::vector<std::string> scanners;
  bool no_camera = false;
  std::string over;
  // See sim::ArmOptions.
  std::string urdf;
  std::string link;
  std::optional<double> encoder_error_deg;
};
absl::Status RunSimulate(const SimulateArguments& arguments);

}  // namespace voxhub
