find_package(SQLite3 REQUIRED)
find_package(ZLIB REQUIRED)
pkg_check_modules(LIBPQ REQUIRED IMPORTED_TARGET GLOBAL libpq)

add_library(voxhub_storage)
voxhub_add_folders(voxhub_storage . sqlite)
voxhub_add_folders(voxhub_storage OPTIMIZE -O1 postgres)
target_link_libraries(voxhub_storage
  PUBLIC voxhub_gpu absl::str_format absl::synchronization
  PRIVATE PkgConfig::VOXHUB_CODECS PkgConfig::LIBPQ SQLite::SQLite3 TBB::tbb ZLIB::ZLIB)
