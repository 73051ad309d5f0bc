find_package(SQLite3 REQUIRED)
find_package(ZLIB REQUIRED)
pkg_check_modules(LIBPQ REQUIRED IMPORTED_TARGET GLOBAL libpq)

set(generated ${PROJECT_BINARY_DIR}/generated/storage/stored.pb)
add_custom_command(
  OUTPUT ${generated}.cc ${generated}.h
  COMMAND protobuf::protoc -I ${PROJECT_SOURCE_DIR} --cpp_out ${PROJECT_BINARY_DIR}/generated
          ${CMAKE_CURRENT_SOURCE_DIR}/stored.proto
  DEPENDS stored.proto)
add_custom_target(voxhub_storage_generated DEPENDS ${generated}.h)

add_library(voxhub_storage ${generated}.cc)
add_dependencies(voxhub_storage voxhub_storage_generated)
target_include_directories(voxhub_storage SYSTEM PUBLIC ${PROJECT_BINARY_DIR}/generated)
voxhub_add_folders(voxhub_storage . sqlite)
voxhub_add_folders(voxhub_storage OPTIMIZE -O1 postgres)
target_link_libraries(voxhub_storage
  PUBLIC voxhub_gpu absl::str_format absl::synchronization protobuf::libprotobuf
  PRIVATE PkgConfig::VOXHUB_CODECS PkgConfig::LIBPQ SQLite::SQLite3 TBB::tbb ZLIB::ZLIB)
