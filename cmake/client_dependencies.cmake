# All that the client library needs, when it is built and when it is linked.
find_package(absl CONFIG REQUIRED)
find_package(Eigen3 3.4 CONFIG REQUIRED)
find_package(Protobuf REQUIRED)
find_package(gRPC CONFIG REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(VOXHUB_CODECS REQUIRED IMPORTED_TARGET GLOBAL libzstd spng libturbojpeg)
