# A project of a robot's own. It takes the client from VOXHUB_GIT_URL, or else the installed one.
cmake_minimum_required(VERSION 3.25)
project(minimal_robot LANGUAGES C CXX)

if(VOXHUB_GIT_URL)
  include(FetchContent)
  FetchContent_Declare(voxhub GIT_REPOSITORY ${VOXHUB_GIT_URL} GIT_TAG main)
  FetchContent_MakeAvailable(voxhub)
else()
  find_package(voxhub 0.1 REQUIRED)
endif()

add_executable(minimal_robot minimal_robot.cc)
target_link_libraries(minimal_robot PRIVATE voxhub::client)
