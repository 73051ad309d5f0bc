#pragma once

#include <cstdlib>
#include <memory>
#include <string>

#include "absl/strings/str_cat.h"
#include "storage/postgres/catalog.h"
#include "tests/scratch_folder.h"
#include "tests/status_matchers.h"

namespace voxhub {

// A PostgreSQL of its own, on a socket in a new folder.
class ScratchPostgres {
 public:
  ScratchPostgres() { Run("start"); }
  ~ScratchPostgres() { Run("crash"); }

  void Run(const char* verb) const {
    CHECK(std::system(absl::StrCat("'" VOXHUB_SOURCE_DIR "/tools/postgres' ", verb, " '",
                                   folder_.path().string(), "' >/dev/null")
                          .c_str()) == 0);
  }
  std::string url() const {
    return "postgresql://voxhub@/postgres?host=" + folder_.path().string();
  }
  // As the server at `address`. By default its term is so long that only a test ends it.
  std::unique_ptr<Cluster> Join(const std::string& address,
                                absl::Duration term = absl::Hours(1)) const {
    return Must(postgres::OpenCatalog({url(), [address] { return address; }, term}));
  }

 private:
  ScratchFolder folder_;
};

}  // namespace voxhub
