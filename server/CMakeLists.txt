find_package(Ceres CONFIG REQUIRED)
find_package(Imath CONFIG REQUIRED)
find_package(nlohmann_json CONFIG REQUIRED)
find_package(OpenSSL REQUIRED)
find_package(yaml-cpp CONFIG REQUIRED)
# OpenVDB's own find module is outside CMake's path and changes global settings.
find_library(OPENVDB_LIBRARY openvdb REQUIRED)
# OpenCV's own package file comes only with all of its modules.
find_path(OPENCV_INCLUDE_DIR opencv2/features2d.hpp PATH_SUFFIXES opencv4 REQUIRED)
pkg_check_modules(APRILTAG IMPORTED_TARGET GLOBAL apriltag)
if(APRILTAG_FOUND)
  set(tag_finder features/tag_finders/apriltag.cc)
  set(tag_library PkgConfig::APRILTAG)
else()
  set(tag_finder features/tag_finders/opencv.cc)
  set(tag_module objdetect)
endif()
foreach(module ${tag_module} features2d imgproc core)
  find_library(OPENCV_${module} opencv_${module} REQUIRED)
  list(APPEND opencv ${OPENCV_${module}})
endforeach()

pkg_check_modules(URDF REQUIRED IMPORTED_TARGET GLOBAL urdfdom console_bridge tinyxml2)
# Its CMake package would need the libraries for serving and pushing too.
pkg_check_modules(PROMETHEUS REQUIRED IMPORTED_TARGET GLOBAL prometheus-cpp-core)

# tools/checks/layers.py says which folder may include which.
add_library(voxhub_server ${tag_finder})
voxhub_add_folders(voxhub_server OPTIMIZE -O2 estimation geometry registration)
voxhub_add_folders(voxhub_server sensors features)
voxhub_add_folders(voxhub_server bundle)
voxhub_add_folders(voxhub_server OPTIMIZE -O2 kinematics)
voxhub_add_folders(voxhub_server OPTIMIZE -O2 frontend)
voxhub_add_folders(voxhub_server OPTIMIZE -O2 frontend/dense frontend/dynamic frontend/scans
  frontend/sparse)
voxhub_add_folders(voxhub_server OPTIMIZE -O2
  frontend/arm frontend/inertial frontend/structure frontend/wheel)
voxhub_add_folders(voxhub_server OPTIMIZE -O2 map map/layers)
voxhub_add_folders(voxhub_server OPTIMIZE -O2 map/color)
voxhub_add_folders(voxhub_server OPTIMIZE -O2 backend/pose_graph)
voxhub_add_folders(voxhub_server OPTIMIZE -O2
  backend backend/place_recognition backend/loop_closure backend/submap_registration)
voxhub_add_folders(voxhub_server OPTIMIZE -O2 backend/maintenance)
voxhub_add_folders(voxhub_server OPTIMIZE -O1 backend/editing)
voxhub_add_folders(voxhub_server OPTIMIZE -O2 calibration)
voxhub_add_folders(voxhub_server OPTIMIZE -O2 query)
voxhub_add_folders(voxhub_server OPTIMIZE -O1 exports imports)
voxhub_add_folders(voxhub_server OPTIMIZE -O1 service threads .)
target_include_directories(voxhub_server SYSTEM PRIVATE ${OPENCV_INCLUDE_DIR})
target_link_libraries(voxhub_server
  PUBLIC voxhub_storage absl::flat_hash_map absl::hash absl::time
  PRIVATE Ceres::ceres gomp Imath::Imath nlohmann_json::nlohmann_json ${opencv}
          OpenSSL::Crypto ${OPENVDB_LIBRARY} ${tag_library} PkgConfig::PROMETHEUS
          PkgConfig::URDF TBB::tbb yaml-cpp)

# The only part of the server that knows gRPC.
add_library(voxhub_rpc)
voxhub_add_folders(voxhub_rpc OPTIMIZE -O1 rpc rpc/messages rpc/robots)
voxhub_add_folders(voxhub_rpc OPTIMIZE -O1 rpc/readers rpc/site)
target_link_libraries(voxhub_rpc PUBLIC voxhub_server PRIVATE voxhub_proto gRPC::grpc++_reflection)
