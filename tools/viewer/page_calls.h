// What the page and `voxhub view` say to each other. client/viewer/types.d.ts has the other side.
#pragma once

#include <Eigen/Geometry>
#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include "absl/status/statusor.h"
#include "voxhub/types.h"

namespace voxhub {

using Json = nlohmann::json;

struct PageReply {
  // The length of the JSON as a little-endian uint32, the JSON, and the bytes.
  std::string Framed() const;

  Json json = Json::object();
  std::string bytes;
};

// Those that read throw a Json::exception if the value has another shape.
Eigen::Vector3d VectorOf(const Json& json);                        // [x, y, z]
absl::StatusOr<Eigen::Isometry3d> PoseOf(const Json& json);        // [x, y, z, qx, qy, qz, qw]
std::optional<Eigen::AlignedBox3d> RegionOf(const Json& request);  // "region": [min, max]
client::HeightBand BandOf(const Json& request);                    // "band": [min, max]

// A position is rounded to a tenth of a millimetre. A box that is empty is null.
Json ToJson(const Eigen::Vector3d& position);
Json ToJson(const Eigen::Isometry3d& pose);
Json ToJson(const Eigen::AlignedBox3d& box);

}  // namespace voxhub
