#include "tools/cli/flags.h"

#include <optional>
#include <string>
#include <vector>

#include "tools/cli/byte_size.h"
#include "tools/simulator/scenario.h"

namespace voxhub {

CLI::Option* AddNumbers(CLI::App& app, const char* name, std::string& text, const char* help) {
  return app.add_option(name, text, help)->type_name("\"NUMBERS\"");
}

namespace {

CLI::Option* AddBytes(CLI::App& app, const char* name, std::optional<size_t>& bytes,
                      const char* help) {
  const auto to_bytes = [](std::string& text) {
    const absl::StatusOr<size_t> size = ParseByteSize(text);
    if (size.ok()) text = std::to_string(*size);
    return std::string(size.status().message());
  };
  return app.add_option(name, bytes, help)
      ->transform(CLI::Validator(to_bytes, ""))
      ->type_name("SIZE");
}

std::vector<CLI::Option*> AddEngine(CLI::App& app, EngineArguments& a) {
  return {
      app.add_option("--device", a.device, "What does the dense work; auto takes a GPU if it can")
          ->check(CLI::IsMember({"auto", "cpu", "cuda"}))
          ->default_str("auto"),
      AddBytes(app, "--memory", a.memory_bytes,
               "Stay within so much, such as 1GB (default: half the machine's)"),
      AddBytes(app, "--device-memory", a.device_memory_bytes,
               "The same on the GPU (default: most of what is free)")};
}

// Returns --server.
CLI::Option* AddLink(CLI::App& app, LinkArguments& a) {
  const auto add_file = [&app](const char* name, std::string& path, const char* variable,
                               const char* help) {
    app.add_option(name, path, help)->type_name("FILE")->envname(variable)->group("Access");
  };
  add_file("--ca", a.ca, "VOXHUB_CA", "Use TLS, and trust this authority");
  add_file("--cert", a.certificate, "VOXHUB_CERT", "Use TLS, and show this certificate");
  add_file("--key", a.key, "VOXHUB_KEY", "Its key");
  add_file("--token-file", a.token_file, "", "Holds the token, in place of VOXHUB_TOKEN");
  app.add_flag("--tls", a.tls, "Use TLS, and trust the system's authorities")->group("Access");
  app.add_flag("--insecure", a.insecure, "Go beyond loopback without TLS")->group("Access");
  return app.add_option("--server", a.address, "HOST:PORT")->default_str(kDefaultAddress);
}

void AddOptionsFile(CLI::App& app, std::string& path) {
  app.add_option("--options", path, "A YAML file with any of what `voxhub options` prints")
      ->type_name("FILE");
}

void AddStream(CLI::App& app, StreamArguments& a) {
  app.add_option("recording", a.recordings, "Folders of images or ROS bags, one for each robot")
      ->required();
  app.add_option("--out", a.out, "The folder for the results")->required();
  app.add_option("--voxel", a.voxel_size_m,
                 "The voxel size of a new map in metres (default: 0.02)");
  CLI::Option* poses = app.add_option(
      "--poses", a.poses, "Fuse at the camera poses in this file or folder, with no tracking");
  app.add_option("--pose-convention", a.pose_convention,
                 "What those mean: axes such as RUB or FLU, a unit, inverse, wxyz, base")
      ->type_name("WORDS")
      ->needs(poses);
  app.add_flag("--localize", a.localize, "Track in a map that exists, and change nothing of it")
      ->excludes(poses);
  app.add_flag("--update", a.update, "Track in it, and store what has lastingly changed or is new")
      ->excludes(poses);
  AddNumbers(app, "--initial-pose", a.initial_pose,
             "A hint of about where the first camera is in the map: \"tx ty tz qx qy qz qw\"")
      ->excludes(poses);
  app.add_flag("--no-refine", a.no_refine, "Skip the refinement of the whole map at the end");
  AddOptionsFile(app, a.options_file);
  app.add_flag("--wheeled", a.wheeled, "The base stays near one level floor");
  app.add_flag("--manhattan", a.manhattan, "Most walls are at right angles to each other");
  app.add_flag("--static", a.static_scene,
               "Nothing moves: segment no moving objects, and clear nothing");
  AddNumbers(
      app, "--intrinsics", a.intrinsics,
      "\"fx fy cx cy [depth units per metre]\" or a camera file, in place of the recording's");
  app.add_option("--stamp-unit", a.stamp_unit,
                 "Of stamps that are no dates (default: by their step)")
      ->check(CLI::IsMember({"s", "ms", "us", "ns"}));
  app.add_option("--topic", a.topics,
                 "Of a bag, such as depth=/camera/depth or imu=none; may be repeated")
      ->type_name("KIND=NAME")
      ->allow_extra_args(false);
  app.add_option("--base-frame", a.base_frame, "Of a bag: the robot's frame in tf");
}

}  // namespace

void AddSource(CLI::App& app, SourceArguments& a, bool needs_map) {
  CLI::Option* file = app.add_option("file", a.file, "A map file");
  CLI::Option* map = app.add_option("--map", a.map, "Or a map on a server")->excludes(file);
  CLI::Option* server = AddLink(app, a.server)->excludes(file);
  for (CLI::Option* option : AddEngine(app, a.engine)) option->needs(file);
  if (needs_map) server->needs(map);
}

void AddComponent(CLI::App& app, uint32_t& component) {
  app.add_option("--component", component,
                 "Of a map in several parts, the one with this trajectory (default: the first)");
}

namespace {

std::vector<CLI::Option*> AddPage(CLI::App& app, PageArguments& a) {
  CLI::Option* certificate = app.add_option("--http-cert", a.certificate,
                                            "Serve the page by HTTPS, with this certificate");
  CLI::Option* key = app.add_option("--http-key", a.key, "Its key")->needs(certificate);
  return {certificate->needs(key),
          app.add_option("--http-password-file", a.password_file,
                         "Holds a password that the browser asks for"),
          app.add_option("--http", a.http, "HOST:PORT of the page; port 0 takes a free one")
              ->capture_default_str(),
          app.add_option("--allow-host", a.allowed_hosts,
                         "A further host name by which the page may be called")
              ->allow_extra_args(false)};
}

CLI::Option* AddRegion(CLI::App& app, std::string& region) {
  return AddNumbers(app, "--region", region, "Only this box: \"xmin ymin zmin xmax ymax zmax\"");
}

CLI::Option* AddBand(CLI::App& app, std::string& band) {
  return AddNumbers(app, "--band", band,
                    "The heights of a 2D map: \"zmin zmax\" (default: above the floor)");
}

void AddResolution(CLI::App& app, std::optional<double>& resolution_m) {
  app.add_option("--resolution", resolution_m,
                 "The size of a cell of occupancy, down to 0.05 or the voxel (default: 0.1)")
      ->type_name("METRES");
}

}  // namespace

void DeclareView(CLI::App& app, ViewArguments& a) {
  AddSource(app, a.source, false);
  AddPage(app, a.page);
  app.add_flag("--edit", a.page.may_edit, "Let the page edit the map, as far as the token allows");
}

void DeclareMap(CLI::App& app, MapArguments& a) {
  AddStream(app, a.stream);
  AddEngine(app, a.engine);
  app.add_flag("--overwrite", a.overwrite, "Replace a map that is in the folder")
      ->excludes("--localize", "--update");
  CLI::Option* view =
      app.add_flag("--view", a.view, "Show the map in a browser as it is made, and until Ctrl-C");
  for (CLI::Option* option : AddPage(app, a.page)) option->needs(view);
  app.add_flag("--insecure", a.insecure, "Show it beyond loopback without HTTPS and a password")
      ->needs(view);
}

namespace {

std::vector<CLI::Option*> AddShape(CLI::App& app, ShapeArguments& a, bool& lossless) {
  const auto add = [&app](const char* name, auto& value, double least, double most,
                          const char* help) {
    return app.add_option(name, value, help)->check(CLI::Range(least, most).description(""));
  };
  return {
      add("--round-trip", a.round_trip_ms, 0, 4000, "Milliseconds to add to each link"),
      add("--jitter", a.jitter_ms, 0, 1000, "Up to so many more, each way"),
      add("--bandwidth", a.mbit_per_s, 0.1, 1e5,
          "Mbit/s each way; of several, as 10,1, each for a period")
          ->delimiter(',')
          ->allow_extra_args(false),
      add("--loss", a.loss_percent, 0, 50, "The percentage of packets that have to be sent again"),
      add("--stall", a.stall_ms, 0, 1e6,
          "Milliseconds in each period in which nothing gets through"),
      add("--period", a.period_s, 0.1, 1e6, "Seconds")->capture_default_str(),
      app.add_flag("--lossless", lossless, "Send full images, and on a narrow link fewer")};
}

}  // namespace

void DeclareReplay(CLI::App& app, ReplayArguments& a) {
  AddStream(app, a.stream);
  AddLink(app, a.server);
  app.add_option("--map", a.map, "The map to create or extend")->required();
  app.add_option("--wait", a.wait_s, "Seconds to wait for a server that is lost")
      ->capture_default_str()
      ->check(CLI::Range(0.0, 1e6));
  CLI::Option* live =
      app.add_flag("--live", a.live, "Play at the recording's pace, as a live robot");
  for (CLI::Option* option : AddShape(app, a.shape, a.lossless)) option->needs(live);
}

void DeclareLoad(CLI::App& app, LoadArguments& a) {
  const auto add = [&app](const char* name, auto& value, double least, double most,
                          const char* help) {
    return app.add_option(name, value, help)->check(CLI::Range(least, most).description(""));
  };
  app.add_option("recording", a.recordings, "Folders, which the robots take in turn")->required();
  AddNumbers(app, "--intrinsics", a.intrinsics, "As for `map`");
  AddLink(app, a.server);
  add("--robots", a.robot_count, 1, 1000, "How many; with --ramp, at most")->capture_default_str();
  add("--viewers", a.viewer_count, 0, 1000, "Each follows a robot at 10 Hz");
  add("--planners", a.planner_count, 0, 1000, "Each asks for 1,000 points at 5 Hz");
  app.add_option("--map", a.map,
                 "Use this map, and keep it (default: new ones, deleted afterwards)");
  add("--maps", a.map_count, 1, 1000, "Spread over so many (default: one each, or with --map one)");
  app.add_option("--voxel", a.voxel_size_m, "The voxel size in metres (default: 0.02)");
  add("--seconds", a.duration_s, 0.1, 1e6, "Play forth and back for so long (default: once)");
  AddShape(app, a.shape, a.lossless);
  app.add_flag("--shared", a.shared, "All robots share one link");
  CLI::Option* ramp =
      app.add_flag("--ramp", a.ramp, "Find how many robots the server carries")->needs("--robots");
  add("--max-latency", a.max_latency_ms, 1, 1e5, "The p99 that counts as carried, in ms")
      ->capture_default_str()
      ->needs(ramp);
  app.add_option("--out", a.out, "A folder for load.json and load.svg");
}

void DeclareServe(CLI::App& app, ServeArguments& a) {
  app.add_option("--config", a.config,
                 "A YAML file with TLS, tokens, limits and what follows here");
  CLI::Option* data =
      app.add_option("--data", a.data, "The folder of the maps; created if missing");
  app.add_option("--store", a.store,
                 "Or a database that servers share: postgresql://USER@HOST/DATABASE")
      ->type_name("URL")
      ->excludes(data);
  app.add_option("--listen", a.listen, "HOST:PORT; port 0 takes a free one")
      ->default_str(kDefaultAddress);
  app.add_option(
      "--advertise", a.advertise,
      "HOST:PORT by which a cluster's other servers reach this one (default: where it listens)");
  app.add_option("--metrics", a.metrics, "HOST:PORT for Prometheus (default: none)");
  CLI::Option* record = app.add_option("--record", a.record,
                                       "Keep each robot's stream in this folder, as a recording")
                            ->type_name("FOLDER");
  AddBytes(app, "--record-limit", a.record_bytes, "Until the folder has this size (default: 10GB)")
      ->needs(record);
  app.add_flag("--insecure", a.insecure, "Listen beyond loopback without TLS and access control");
  AddEngine(app, a.engine);
  AddOptionsFile(app, a.engine.options_file);
}

void DeclareRender(CLI::App& app, RenderArguments& a) {
  AddSource(app, a.source, true);
  AddComponent(app, a.component);
  AddNumbers(app, "--pose", a.pose, "The optical frame in the map: \"tx ty tz qx qy qz qw\"")
      ->required();
  app.add_option("-o,--output", a.output, "The depth, as a 16-bit PNG")->required();
  app.add_option("--color", a.color_output, "Also write the colour to this PNG");
  AddNumbers(app, "--camera", a.camera,
             "\"width height fx fy cx cy\" (default: the map's first camera)");
  app.add_option("--depth-units-per-m", a.depth_units_per_m, "The scale of the depth")
      ->capture_default_str();
}

void DeclareExport(CLI::App& app, ExportArguments& a) {
  AddSource(app, a.source, true);
  AddComponent(app, a.component);
  app.add_option("-o,--output", a.output,
                 "Its extension names the format: .ply, .glb, .obj, .surfels.ply, "
                 ".vdb,\n.submaps.vdb, .nvdb, .bt, .yaml "
                 "(with a .pgm), .g2o or .voxhub")
      ->required();
  AddRegion(app, a.region);
  AddBand(app, a.band);
  AddResolution(app, a.resolution_m);
  app.add_option("--max-error", a.max_error_m, "Decimate a mesh, within this of the whole one")
      ->type_name("METRES");
  app.add_flag("--texture", a.texture, "Give a .glb textures from the keyframes, as an .obj has");
  app.add_option("--texel", a.texel_m, "Their resolution (default: a quarter of a voxel)")
      ->type_name("METRES");
}

void DeclareQuery(CLI::App& app, QueryArguments& a) {
  AddSource(app, a.source, true);
  AddComponent(app, a.component);
  CLI::Option* point = app.add_option("--point", a.points, "\"x y z\" in the map; may be repeated")
                           ->type_name("\"NUMBERS\"")
                           ->allow_extra_args(false);
  CLI::Option* file =
      app.add_option("--points", a.points_file, "Or a file with a point on each line")
          ->excludes(point);
  CLI::Option* slice =
      app.add_flag("--slice", a.slice, "Or the cells of a band of heights, seen from above")
          ->excludes(point, file);
  AddBand(app, a.band)->needs(slice);
  AddRegion(app, a.region)->needs(slice);
  AddResolution(app, a.resolution_m);
  CLI::Option* permanent =
      app.add_flag("--permanent", a.permanent, "Leave out what robots see only just now");
  app.add_option("--robot", a.robot, "The body of the robot with this name is no obstacle")
      ->excludes(permanent);
  app.add_option("--max-distance", a.max_distance_m, "How far to look for a surface, in metres")
      ->capture_default_str();
  app.add_flag("--json", a.json, "Print JSON");
}

void DeclareNamed(CLI::App& app, LibraryArguments& a) {
  AddLink(app, a.server);
  app.add_option("--map", a.map, "The map's name")->required();
}

void DeclareCreate(CLI::App& app, LibraryArguments& a) {
  DeclareNamed(app, a);
  app.add_option("--voxel", a.voxel_size_m, "The voxel size in metres (default: 0.02)");
}

void DeclareImport(CLI::App& app, LibraryArguments& a) {
  app.add_option("file", a.file,
                 "A map file, a .vdb, or a .ply, .stl, .obj, .glb or .dae in metres")
      ->required();
  DeclareNamed(app, a);
  app.add_option("--voxel", a.voxel_size_m, "For a mesh, the voxel size in metres (default: 0.02)");
}

void DeclareList(CLI::App& app, LibraryArguments& a) {
  AddLink(app, a.server);
  app.add_flag("--json", a.json, "Print JSON");
}

void DeclareInfo(CLI::App& app, InfoArguments& a) {
  AddSource(app, a.source, false);
  CLI::Option* json = app.add_flag("--json", a.json, "Print JSON");
  app.add_option("--sensors", a.sensors_of,
                 "Print this trajectory's sensors.yaml, with the calibration that was estimated")
      ->type_name("TRAJECTORY")
      ->excludes(json);
}

void DeclareRefine(CLI::App& app, SourceArguments& a) {
  AddSource(app, a, true);
  AddOptionsFile(app, a.engine.options_file);
}

void DeclareCheck(CLI::App& app, CheckArguments& a) {
  AddSource(app, a.source, true);
  app.add_flag("--repair", a.repair, "Remove what is damaged, or make it again");
}

void DeclareOptions(CLI::App& app, OptionsArguments& a) { AddOptionsFile(app, a.options_file); }

void DeclareDoctor(CLI::App& app, DoctorArguments& a) { AddOptionsFile(app, a.options_file); }

void DeclareEval(CLI::App& app, EvalArguments& a) {
  app.add_option("estimate", a.estimate, "Lines of: stamp tx ty tz qx qy qz qw")->required();
  app.add_option("truth", a.truth, "The same, on the same clock")->required();
  app.add_option("--plot", a.plot, "Draw both paths and the error to this SVG file");
  app.add_flag("--json", a.json, "Print JSON");
}

void DeclareOptimize(CLI::App& app, OptimizeArguments& a) {
  app.add_option("graph", a.input, "A 2D or 3D pose graph in the format of g2o")->required();
  app.add_option("-o,--output", a.output, "The same graph with its best poses")->required();
  app.add_flag("--trust-loops", a.trust_loops, "Withdraw no loop, however false it looks");
}

void DeclareCalibrate(CLI::App& app, CalibrateArguments& a) {
  app.add_option("recording", a.recording,
                 "A folder with a robot.urdf and a joints.csv, or with odometry")
      ->required();
  app.add_option("--out", a.out, "The folder for sensors.yaml and calibration.json")->required();
  app.add_flag("--color-only", a.color_only,
               "Do without the depth, as a recording with only an rgb.txt does");
  AddEngine(app, a.engine);
}

void DeclareSimulate(CLI::App& app, SimulateArguments& a) {
  app.add_option("scene", a.scene, "One of:\n" + sim::DescribeScenarios())->required();
  app.add_option("--out", a.out, "The folder for the recording")->required();
  app.add_option("--width", a.width, "Of the images, in pixels")
      ->capture_default_str()
      ->check(CLI::Range(16, 4096));
  app.add_option("--rate", a.rate_hz, "Frames a second")
      ->capture_default_str()
      ->check(CLI::Range(1.0, 240.0));
  app.add_option("--seconds", a.duration_s, "Stop early")->check(CLI::PositiveNumber);
  app.add_option("--seed", a.seed, "Of the noise")->capture_default_str();
  app.add_option("--day", a.day, "Of the scene `office`")
      ->capture_default_str()
      ->check(CLI::Range(1, 10'000));
  app.add_option("--color-offset", a.color_offset_px,
                 "Put the colour this many pixels off the depth")
      ->check(CLI::Range(-100.0, 100.0));
  app.add_option("--clock-offset", a.clock_offset_s,
                 "Put the clock of the odometry and the encoders this many seconds ahead")
      ->check(CLI::Range(-10.0, 10.0));
  app.add_option("--repeat-every", a.repeat_every, "Repeat a depth image once in this many frames")
      ->check(CLI::Range(2, 1'000'000));
  app.add_flag("--raw", a.raw, "Give the lenses distortion, and the colour a camera of its own");
  app.add_flag_function(
      "--flaws,!--no-flaws", [&a](int64_t count) { a.flaws = count > 0; },
      "Give the camera a rolling shutter, late colour, bowed depth and wrong intrinsics (default: "
      "unless the scene has moving things or an arm)");
  app.add_flag("--exact-depth", a.exact_depth,
               "Give the true depth, against which to judge a mesh");
  app.add_option("--depth-kind", a.depth_kind,
                 "The noise of the depth, which sensors.yaml does not name")
      ->check(CLI::IsMember({"structured_light", "active_stereo", "time_of_flight"}))
      ->capture_default_str();
  app.add_flag("--side-camera", a.side_camera, "Add a camera that looks to the left, out of step");
  app.add_option("--scanner", a.scanners,
                 "Add a 2D laser, a lidar of 24 or of 64 uneven rings, or one with no rings")
      ->check(CLI::IsMember({"laser", "lidar", "lidar64", "ringless"}))
      ->expected(1, 4);
  app.add_flag("--no-camera", a.no_camera, "Leave the scanners alone on the robot");
  CLI::Option* urdf =
      app.add_option("--urdf", a.urdf, "For a scene with an arm, in place of its own")
          ->type_name("FILE");
  app.add_option("--link", a.link, "That carries the camera or the load (default: the arm's end)")
      ->needs(urdf);
  app.add_option("--encoder-error", a.encoder_error_deg,
                 "The most that an encoder errs, in degrees")
      ->check(CLI::Range(0.0, 15.0));
  CLI::Option* over = app.add_option(
      "--over", a.over, "Draw only what moves, into a copy of this recording with ground truth");
  for (CLI::Option* option : app.get_options()) {
    if (option != over && !option->get_required() && option != app.get_help_ptr())
      over->excludes(option);
  }
}

}  // namespace voxhub
