add_library(voxhub_client)
voxhub_add_folders(voxhub_client OPTIMIZE -O2 .)
add_library(voxhub::client ALIAS voxhub_client)
target_include_directories(voxhub_client PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_compile_features(voxhub_client PUBLIC cxx_std_20)
target_link_libraries(voxhub_client
  PUBLIC absl::status absl::statusor Eigen3::Eigen
  PRIVATE voxhub_proto absl::synchronization)
# A robot's program may be a shared library, as a ROS 2 component is.
set_target_properties(voxhub_client voxhub_codecs voxhub_proto PROPERTIES POSITION_INDEPENDENT_CODE ON)

if(PROJECT_IS_TOP_LEVEL)
  add_executable(minimal_robot examples/minimal_robot.cc)
  target_link_libraries(minimal_robot PRIVATE voxhub::client)
endif()
