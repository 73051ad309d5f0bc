#include "server/rpc/site/site_requests.h"

#include <algorithm>
#include <complex>

#include "absl/strings/ascii.h"
#include "proto/codecs/jpeg.h"
#include "proto/codecs/png.h"
#include "server/map/loop_names.h"
#include "server/query/planning_options.h"
#include "server/rpc/messages/messages.h"

namespace voxhub {
namespace {

absl::StatusOr<TrajectoryId> RootOf(uint32_t component, const Map& map) {
  ASSIGN_OR_RETURN(const TrajectoryId member, ComponentOf(component, map));
  const TrajectoryId root = ComponentNamed(map, member);
  if (!map.CheckTrajectory(root).ok()) return absl::FailedPreconditionError("the map is empty");
  return root;
}

absl::StatusOr<Eigen::Vector3d> PositionOf(const v1::Vector3& message) {
  const Eigen::Vector3d position = FromProto(message);
  if (position.allFinite() && position.cwiseAbs().maxCoeff() <= kMaxCoordinateM) return position;
  return Invalid("a position must be finite, and within 10,000 km of the origin");
}

absl::Status CheckAnchorName(const std::string& name) {
  constexpr size_t kMaxBytes = 128;
  constexpr int kTagCount = 587;
  if (name.empty() || name.size() > kMaxBytes || std::ranges::any_of(name, absl::ascii_iscntrl))
    return Invalid("an anchor's name has 1 to ", kMaxBytes, " bytes, and no control characters");
  int id = 0;
  if (absl::string_view rest = name;
      absl::ConsumePrefix(&rest, kTagPrefix) &&
      !(absl::SimpleAtoi(rest, &id) && id >= 0 && id < kTagCount && rest == absl::StrCat(id)))
    return Invalid("'", name, "' is no AprilTag; those are tag:0 to tag:", kTagCount - 1);
  return absl::OkStatus();
}

absl::StatusOr<Edit> SurveyOf(const v1::EditMapRequest::Survey& survey) {
  constexpr double kDefaultSigmaM = 0.005;
  constexpr int kMaxPoints = 1000;
  if (survey.points().empty() || survey.points_size() > kMaxPoints)
    return Invalid("a survey has 1 to ", kMaxPoints, " points");
  SurveyEdit edit;
  for (const v1::EditMapRequest::Survey::Point& point : survey.points()) {
    RETURN_IF_ERROR(CheckAnchorName(point.name()));
    if (!edit.anchors.try_emplace(point.name()).second)
      return Invalid("the survey has '", point.name(), "' twice");
    if (!point.has_position()) continue;
    ASSIGN_OR_RETURN(const Eigen::Vector3d position,
                     Within(point.name(), PositionOf(point.position())));
    const double sigma_m = point.has_sigma_m() ? point.sigma_m() : kDefaultSigmaM;
    if (!(sigma_m >= 0.001 && sigma_m <= 100))
      return Invalid(point.name(), ": its sigma must be 0.001 to 100 m");
    edit.anchors[point.name()] = {position, sigma_m};
  }
  return edit;
}

}  // namespace

absl::StatusOr<Edit> EditOf(const v1::EditMapRequest& request, const Map& map) {
  switch (request.edit_case()) {
    case v1::EditMapRequest::kDrop: return DropEdit{TrajectoryId{request.drop()}};
    case v1::EditMapRequest::kAccept: return AcceptEdit{TrajectoryId{request.accept()}};
    case v1::EditMapRequest::kErase: {
      if (!request.erase().has_region()) return Invalid("give the region to erase");
      ASSIGN_OR_RETURN(const Region region, RegionOf(request.erase(), map));
      return EraseEdit{region};
    }
    case v1::EditMapRequest::kRejectLoop: {
      ASSIGN_OR_RETURN(const ConstraintId id, ParseLoopName(request.reject_loop()));
      return RejectLoopEdit{id.from, id.to};
    }
    case v1::EditMapRequest::kAddLoop: {
      const v1::EditMapRequest::AddLoop& loop = request.add_loop();
      AddLoopEdit edit{{TrajectoryId{loop.trajectory_id()}, loop.frame_number()}};
      ASSIGN_OR_RETURN(edit.map_T_camera, Within("map_T_camera", FromProto(loop.map_t_camera())));
      ASSIGN_OR_RETURN(edit.component, RootOf(loop.component(), map));
      return edit;
    }
    case v1::EditMapRequest::kOrigin: {
      OriginEdit edit;
      ASSIGN_OR_RETURN(edit.old_T_new,
                       Within("old_T_new", FromProto(request.origin().old_t_new())));
      ASSIGN_OR_RETURN(edit.component, RootOf(request.origin().component(), map));
      return edit;
    }
    case v1::EditMapRequest::kSurvey: return SurveyOf(request.survey());
    case v1::EditMapRequest::kUndo: return UndoEdit{};
    case v1::EditMapRequest::EDIT_NOT_SET: break;
  }
  return Invalid("the request has no edit that this server knows");
}

absl::StatusOr<PlacedAnchor> PlaceOf(const v1::Anchor& anchor, const Map& map) {
  if (anchor.name().starts_with(kTagPrefix))
    return Invalid("names that start with '", kTagPrefix, "' are those of AprilTags");
  RETURN_IF_ERROR(CheckAnchorName(anchor.name()));
  PlacedAnchor place;
  ASSIGN_OR_RETURN(place.map_T_anchor, Within("map_T_anchor", FromProto(anchor.map_t_anchor())));
  ASSIGN_OR_RETURN(place.component, RootOf(anchor.component(), map));
  return place;
}

absl::StatusOr<std::optional<Zone>> ZoneOf(const v1::Anchor& anchor) {
  constexpr int kMaxCorners = 256;
  constexpr double kMaxReachM = 10'000;
  if (anchor.outline().empty() && !anchor.keep_out() && anchor.height_m() == 0) return std::nullopt;
  if (anchor.outline_size() % 2 != 0 || anchor.outline_size() < 6 ||
      anchor.outline_size() > 2 * kMaxCorners)
    return Invalid("a zone needs the x and y of 3 to ", kMaxCorners, " corners");
  const auto is_within = [](double value) { return std::abs(value) <= kMaxReachM; };
  if (!std::ranges::all_of(anchor.outline(), is_within) || !is_within(anchor.height_m()) ||
      anchor.height_m() < 0)
    return Invalid("a zone must be within 10 km of its anchor, and have no negative height");
  Zone zone{{}, anchor.height_m(), anchor.keep_out()};
  for (int i = 0; i < anchor.outline_size(); i += 2)
    zone.outline.emplace_back(anchor.outline(i), anchor.outline(i + 1));
  return zone;
}

absl::StatusOr<PlacedPlan> PlanOf(const v1::SetFloorPlanRequest& request, const Map& map) {
  constexpr size_t kMaxBytes = 8'000'000;
  const std::string& image = request.image();
  if (image.empty()) return PlacedPlan();
  if (image.size() > kMaxBytes) return Invalid("the floor plan is larger than 8 MB");
  RETURN_IF_ERROR(
      Within("the floor plan must be a PNG or JPEG file",
             (LooksLikeJpeg(image) ? DecodeJpeg(image) : DecodeColorPng(image)).status()));
  if (request.matches_size() != 2) return Invalid("a floor plan is aligned by two points");
  // As complex numbers, a similarity of the plane is a product and a sum.
  std::array<std::complex<double>, 2> pixels;
  std::array<std::complex<double>, 2> points;
  double height_m = INFINITY;
  for (int i = 0; i < 2; ++i) {
    ASSIGN_OR_RETURN(const Eigen::Vector3d point, PositionOf(request.matches(i).point()));
    pixels[i] = {request.matches(i).u(), -request.matches(i).v()};
    points[i] = {point.x(), point.y()};
    height_m = std::min(height_m, point.z());
  }
  const std::complex<double> factor = (points[1] - points[0]) / (pixels[1] - pixels[0]);
  const std::complex<double> corner = points[0] - factor * pixels[0];
  if (!(std::abs(factor) > 1e-5 && std::abs(factor) < 100 && std::abs(corner) < kMaxCoordinateM))
    return Invalid("the two points must be apart, both in the plan and in the map");
  ASSIGN_OR_RETURN(const TrajectoryId component, RootOf(request.component(), map));
  return PlacedPlan{{component, Eigen::Translation3d(corner.real(), corner.imag(), height_m) *
                                    Eigen::AngleAxisd(std::arg(factor), Eigen::Vector3d::UnitZ())},
                    std::abs(factor)};
}

}  // namespace voxhub
