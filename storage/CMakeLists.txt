find_package(SQLite3 REQUIRED)
# OpenVDB's own find module is outside CMake's path and changes global settings.
find_library(OPENVDB_LIBRARY openvdb REQUIRED)
find_package(Imath CONFIG REQUIRED)

add_library(voxhub_storage
  map_store.cc ply.cc sqlite_database.cc sqlite_map_store.cc sqlite_rows.cc vdb_codec.cc)
target_link_libraries(voxhub_storage
  PUBLIC voxhub_gpu absl::str_format absl::synchronization
  PRIVATE ${OPENVDB_LIBRARY} Imath::Imath SQLite::SQLite3 TBB::tbb)
