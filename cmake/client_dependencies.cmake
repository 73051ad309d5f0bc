# All that the client library needs, when it is built and when it is linked.
find_package(absl CONFIG REQUIRED)
# Eigen 5 refuses a request for 3.4, and CMake's own module for Protobuf does not know that its later
# versions need Abseil.
find_package(Eigen3 CONFIG REQUIRED)
find_package(Protobuf CONFIG QUIET)
if(NOT Protobuf_FOUND)
  find_package(Protobuf REQUIRED)
endif()
find_package(gRPC CONFIG REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(VOXHUB_CODECS REQUIRED IMPORTED_TARGET GLOBAL libpng libzstd libturbojpeg)
