# For find_package(voxhub). It gives the target voxhub::client.
include(${CMAKE_CURRENT_LIST_DIR}/client_dependencies.cmake)
include(${CMAKE_CURRENT_LIST_DIR}/voxhub-targets.cmake)
