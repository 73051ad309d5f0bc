find_package(CLI11 CONFIG REQUIRED)
pkg_check_modules(ASSIMP REQUIRED IMPORTED_TARGET GLOBAL assimp)

add_library(voxhub_tools
  evaluation/error_plot.cc evaluation/plot.cc evaluation/trajectory_error.cc graphs/g2o_file.cc
  graphs/g2o_line.cc load/clip.cc load/shaped_link.cc load/trial.cc recording/articulation_yaml.cc
  recording/bag.cc recording/camera_file.cc recording/files.cc recording/find_sensors.cc
  recording/imu_file.cc recording/joints_file.cc recording/listing.cc recording/matrix_file.cc
  recording/mesh_file.cc recording/points_file.cc recording/pose_history.cc
  recording/poses_source.cc recording/recording.cc recording/robot_files.cc
  recording/sensors_file.cc recording/stamps.cc recording/table.cc recording/text.cc
  recording/trajectory_file.cc recording/yaml_file.cc replay/direct_mapping.cc
  replay/loaded_frame.cc replay/preview.cc replay/replay.cc simulator/arm.cc
  simulator/arm_scenarios.cc simulator/corridors.cc simulator/encoder_errors.cc simulator/figures.cc
  simulator/furnishings.cc simulator/interiors.cc simulator/lively_scenarios.cc
  simulator/material.cc simulator/motion_sensors.cc simulator/overlay.cc simulator/ray_tracer.cc
  simulator/recording_writer.cc simulator/rgbd_sensor.cc simulator/route.cc simulator/scenario.cc
  simulator/scene.cc simulator/simulation.cc simulator/tables.cc)
target_link_libraries(voxhub_tools
  PUBLIC voxhub_client voxhub_library voxhub_robots
  PRIVATE voxhub_proto PkgConfig::APRILTAG PkgConfig::ASSIMP TBB::tbb yaml-cpp)

pkg_check_modules(HTTPLIB REQUIRED IMPORTED_TARGET cpp-httplib)
add_library(voxhub_web web/http_port.cc web/metrics_page.cc)
target_link_libraries(voxhub_web PUBLIC voxhub_rpc PkgConfig::HTTPLIB)

add_subdirectory(viewer)

add_executable(voxhub
  cli/calibrate_command.cc cli/console.cc cli/eval_command.cc cli/export_command.cc
  cli/flags.cc cli/info_command.cc cli/library_commands.cc cli/link.cc cli/load_command.cc
  cli/load_report.cc cli/main.cc cli/map_command.cc cli/optimize_command.cc cli/query_command.cc
  cli/refine_command.cc cli/regions.cc cli/render_command.cc cli/replay_command.cc
  cli/serve_command.cc cli/server_config.cc cli/simulate_command.cc cli/source.cc
  cli/stop_signal.cc cli/streaming.cc cli/view_command.cc)
target_link_libraries(voxhub
  PRIVATE voxhub_rpc voxhub_tools voxhub_viewer CLI11::CLI11 gRPC::gpr nlohmann_json::nlohmann_json
          voxhub_web yaml-cpp)
set_source_files_properties(cli/main.cc PROPERTIES
  COMPILE_DEFINITIONS VOXHUB_VERSION="${PROJECT_VERSION}")

if(VOXHUB_TESTS)
  find_package(benchmark CONFIG REQUIRED)
  add_executable(voxhub_engine benchmarks/engine.cc benchmarks/timed_device.cc)
  target_link_libraries(voxhub_engine PRIVATE voxhub_tools nlohmann_json::nlohmann_json)
  add_executable(voxhub_kernels
    benchmarks/kernels.cc benchmarks/machine_limits.cc benchmarks/timed_device.cc)
  target_link_libraries(voxhub_kernels PRIVATE voxhub_tools benchmark::benchmark TBB::tbb)
  add_executable(voxhub_latency benchmarks/latency.cc)
  target_link_libraries(voxhub_latency PRIVATE voxhub_rpc voxhub_tools)
  add_custom_target(voxhub_benchmarks DEPENDS voxhub voxhub_engine voxhub_kernels voxhub_latency)
endif()
