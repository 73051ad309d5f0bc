add_library(voxhub_client
  answerer.cc articulation_messages.cc channel.cc connection.cc dead_reckoner.cc messages.cc
  outbox.cc robot.cc scene_watch.cc sensor_messages.cc tile_watch.cc uplink.cc)
add_library(voxhub::client ALIAS voxhub_client)
target_include_directories(voxhub_client PUBLIC include)
target_compile_features(voxhub_client PUBLIC cxx_std_20)
target_link_libraries(voxhub_client
  PUBLIC absl::status absl::statusor Eigen3::Eigen
  PRIVATE voxhub_proto absl::synchronization)

add_executable(minimal_robot examples/minimal_robot.cc)
target_link_libraries(minimal_robot PRIVATE voxhub::client)
