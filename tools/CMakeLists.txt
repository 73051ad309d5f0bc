find_package(CLI11 CONFIG REQUIRED)
find_package(Iconv REQUIRED)
find_package(TIFF REQUIRED)
find_library(TIFFXX_LIBRARY tiffxx REQUIRED)
# Assimp's package files name libraries that it does not need.
find_library(ASSIMP_LIBRARY assimp REQUIRED)

add_library(voxhub_tools)
voxhub_add_folders(voxhub_tools OPTIMIZE -O1 recording evaluation)
voxhub_add_folders(voxhub_tools OPTIMIZE -O1 replay graphs load recorder)
voxhub_add_folders(voxhub_tools OPTIMIZE -O1 doctor)
voxhub_add_folders(voxhub_tools OPTIMIZE -O2 simulator)
target_link_libraries(voxhub_tools
  PUBLIC voxhub_client voxhub_server
  PRIVATE voxhub_proto ${ASSIMP_LIBRARY} Iconv::Iconv TBB::tbb ${TIFFXX_LIBRARY} TIFF::TIFF
          yaml-cpp)

# Debian describes it to pkg-config alone, and conda-forge to CMake alone.
pkg_check_modules(HTTPLIB IMPORTED_TARGET GLOBAL cpp-httplib)
if(HTTPLIB_FOUND)
  add_library(httplib::httplib ALIAS PkgConfig::HTTPLIB)
else()
  find_package(httplib CONFIG REQUIRED)
endif()
add_library(voxhub_web)
voxhub_add_folders(voxhub_web OPTIMIZE -O1 web)
target_link_libraries(voxhub_web PUBLIC voxhub_rpc httplib::httplib)

add_subdirectory(viewer)

# The tests link these objects with a stand-in for CUDA too.
add_library(voxhub_cli OBJECT)
voxhub_add_folders(voxhub_cli OPTIMIZE -O1 cli)
target_link_libraries(voxhub_cli
  PUBLIC voxhub_rpc voxhub_tools voxhub_viewer CLI11::CLI11 gRPC::gpr nlohmann_json::nlohmann_json
          voxhub_web yaml-cpp)
target_compile_definitions(voxhub_cli PRIVATE VOXHUB_VERSION="${PROJECT_VERSION}")
add_executable(voxhub)
target_link_libraries(voxhub PRIVATE voxhub_cli)

if(VOXHUB_TESTS)
  find_package(benchmark CONFIG REQUIRED)
  add_executable(voxhub_engine benchmarks/engine.cc)
  target_link_libraries(voxhub_engine PRIVATE voxhub_tools nlohmann_json::nlohmann_json)
  add_executable(voxhub_kernels
    benchmarks/kernels.cc benchmarks/machine_limits.cc)
  target_link_libraries(voxhub_kernels PRIVATE voxhub_tools benchmark::benchmark TBB::tbb)
  add_executable(voxhub_latency benchmarks/latency.cc)
  target_link_libraries(voxhub_latency PRIVATE voxhub_rpc voxhub_tools)
  add_executable(voxhub_costmap benchmarks/costmap.cc)
  target_link_libraries(voxhub_costmap PRIVATE voxhub_rpc voxhub_tools)
  add_custom_target(voxhub_benchmarks
    DEPENDS voxhub voxhub_costmap voxhub_engine voxhub_kernels voxhub_latency)
endif()
