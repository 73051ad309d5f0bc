find_package(SQLite3 REQUIRED)
find_package(ZLIB REQUIRED)
pkg_check_modules(LIBPQ REQUIRED IMPORTED_TARGET GLOBAL libpq)

add_library(voxhub_storage
  byte_planes.cc cluster.cc temp_file.cc file.cc folder_catalog.cc grid_codec.cc map_file.cc
  map_rows.cc map_store.cc map_tables.cc checksum.cc sensors_codec.cc sql.cc sql_map_store.cc
  postgres/connection.cc postgres/database.cc postgres/jobs.cc postgres/journal.cc
  postgres/leases.cc postgres/pool.cc postgres/schema.cc postgres/catalog.cc postgres/store.cc
  sqlite/database.cc sqlite/store.cc)
target_link_libraries(voxhub_storage
  PUBLIC voxhub_gpu absl::str_format absl::synchronization
  PRIVATE PkgConfig::VOXHUB_CODECS PkgConfig::LIBPQ SQLite::SQLite3 TBB::tbb ZLIB::ZLIB)
