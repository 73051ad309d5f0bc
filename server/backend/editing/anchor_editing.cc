#include "server/backend/editing/anchor_editing.h"

#include "absl/strings/str_cat.h"

namespace voxhub {
namespace {

absl::StatusOr<std::vector<Anchor::Tie>> TiesFor(const Map& map, const PlacedAnchor& place) {
  RETURN_IF_ERROR(map.writer().Flush());
  ASSIGN_OR_RETURN(const GraphRecords records, map.store().ReadGraph());
  std::vector<Anchor::Tie> ties = TieToKeyframes(records, place, map.site()->ExcludedStreams());
  if (!ties.empty()) return ties;
  return absl::FailedPreconditionError("the map has no keyframe yet, to which to tie an anchor");
}

absl::Status CheckNotSurveyed(const Site& site, const std::string& name) {
  if (!site.anchors.contains(name) || !site.anchors.at(name).survey) return absl::OkStatus();
  return absl::FailedPreconditionError(absl::StrCat(
      "'", name,
      "' is surveyed, and holds the map's frame; withdraw that by `voxhub edit survey`"));
}

}  // namespace

absl::Status SetAnchor(SharedGraph& graph, const std::string& name, const PlacedAnchor& place,
                       const std::optional<Zone>& zone) {
  constexpr size_t kMaxAnchors = 2000;
  ASSIGN_OR_RETURN(const std::vector<Anchor::Tie> ties, TiesFor(graph.map(), place));
  RETURN_IF_ERROR(graph.ChangeSite([&](Site& site) {
    RETURN_IF_ERROR(CheckNotSurveyed(site, name));
    site.anchors[name] = {ties, zone};
    if (site.anchors.size() <= kMaxAnchors) return absl::OkStatus();
    return absl::ResourceExhaustedError(
        absl::StrCat("a map has at most ", kMaxAnchors, " anchors"));
  }));
  return graph.map().writer().Flush();
}

absl::Status DeleteAnchor(SharedGraph& graph, const std::string& name) {
  RETURN_IF_ERROR(graph.ChangeSite([&name](Site& site) {
    RETURN_IF_ERROR(CheckNotSurveyed(site, name));
    if (site.anchors.erase(name) > 0) return absl::OkStatus();
    return absl::NotFoundError(absl::StrCat("the map has no anchor '", name, "'"));
  }));
  return graph.map().writer().Flush();
}

absl::Status SetFloorPlan(SharedGraph& graph, const std::string& image, const PlacedAnchor& place,
                          double pixel_m) {
  std::optional<FloorPlan> plan;
  if (!image.empty()) {
    ASSIGN_OR_RETURN(const std::vector<Anchor::Tie> ties, TiesFor(graph.map(), place));
    plan = {{ties}, pixel_m};
  }
  graph.Transact({}, [&](graph::MapGraph& /*graph*/, Site& site, MapChanges& changes) {
    site.floor_plan = plan;
    changes.documents[{DocumentKind::kFloorPlanImage}] = plan ? std::optional(image) : std::nullopt;
    return false;
  });
  return graph.map().writer().Flush();
}

}  // namespace voxhub
