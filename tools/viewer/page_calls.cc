#include "tools/viewer/page_calls.h"

#include <cmath>
#include "proto/wire.h"
#include "server/exports/spill_buffer.h"

namespace voxhub {

std::string PageReply::Framed() const {
  const std::string text =
      json.dump(-1, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace);
  std::string framed;
  Put(framed, static_cast<uint32_t>(text.size()));
  return framed.append(text).append(bytes);
}

Eigen::Vector3d VectorOf(const Json& json) {
  return {json.at(0).get<double>(), json.at(1).get<double>(), json.at(2).get<double>()};
}

absl::StatusOr<Eigen::Isometry3d> PoseOf(const Json& json) {
  return CheckedPose(VectorOf(json), {json.at(6).get<double>(), json.at(3).get<double>(),
                                      json.at(4).get<double>(), json.at(5).get<double>()});
}

std::optional<Eigen::AlignedBox3d> RegionOf(const Json& request) {
  const Json region = request.value("region", Json());
  if (region.is_null()) return std::nullopt;
  return Eigen::AlignedBox3d(VectorOf(region.at(0)), VectorOf(region.at(1)));
}

client::HeightBand BandOf(const Json& request) {
  if (!request.contains("band")) return {};
  return {request["band"].at(0).get<double>(), request["band"].at(1).get<double>()};
}

Json ToJson(const Eigen::Vector3d& position) {
  const Eigen::Vector3d rounded = (1e4 * position).array().round() / 1e4;
  return {rounded.x(), rounded.y(), rounded.z()};
}

Json ToJson(const Eigen::Isometry3d& pose) {
  Json json = ToJson(Eigen::Vector3d(pose.translation()));
  const Eigen::Quaterniond rotation(pose.linear());
  for (const double part : rotation.coeffs()) json.push_back(std::round(1e7 * part) / 1e7);
  return json;
}

Json ToJson(const Eigen::AlignedBox3d& box) {
  return box.isEmpty() ? Json() : Json::array({ToJson(box.min()), ToJson(box.max())});
}

}  // namespace voxhub
