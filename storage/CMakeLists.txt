find_package(SQLite3 REQUIRED)
find_package(ZLIB REQUIRED)

add_library(voxhub_storage
  byte_planes.cc draft_file.cc file.cc grid_codec.cc map_file.cc map_store.cc seal.cc sensors_codec.cc
  sqlite_database.cc sqlite_map_store.cc sqlite_rows.cc)
target_link_libraries(voxhub_storage
  PUBLIC voxhub_gpu absl::str_format absl::synchronization
  PRIVATE PkgConfig::CODECS SQLite::SQLite3 TBB::tbb ZLIB::ZLIB)
