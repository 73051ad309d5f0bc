// Maps in a PostgreSQL database that servers share. docs/cluster.md describes it.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "absl/time/time.h"
#include "storage/cluster.h"

namespace voxhub::postgres {

struct CatalogOptions {
  std::string url;
  // Where other servers reach this one. It is first asked when a map is opened.
  std::function<std::string()> address;
  // A map whose server has not been heard from for so long may be taken by another.
  absl::Duration lease_term = absl::Seconds(5);
  // How long the holder of a map waits for a database that is away. As long as a robot does.
  absl::Duration timeout = absl::Minutes(1);
};

// Sets the database up if it is new.
absl::StatusOr<std::unique_ptr<Cluster>> OpenCatalog(const CatalogOptions& options);

}  // namespace voxhub::postgres
