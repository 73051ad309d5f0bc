#include "server/backend/site_landmarks.h"

#include <algorithm>

#include "storage/stored_messages.h"

namespace voxhub {
namespace {

bool IsLandmark(const std::string& name, const Anchor& anchor) {
  return anchor.survey || name.starts_with(kTagPrefix);
}

double RangeM(const Anchor::Tie& tie) { return tie.camera_T_anchor.translation().norm(); }

}  // namespace

std::string EncodePositionFix(const PositionFix& fix) {
  stored::PositionFix message;
  message.set_tag(kStoredTag);
  PutNumbers(fix.position, *message.mutable_position());
  PutNumbers(fix.sigma_m, *message.mutable_sigma_m());
  PutNumbers(fix.antenna, *message.mutable_antenna());
  return message.SerializeAsString();
}

absl::StatusOr<PositionFixes> ReadPositionFixes(MapStore& store) {
  ASSIGN_OR_RETURN(const auto keys, store.ListDocuments(DocumentKind::kPositionFix));
  PositionFixes fixes;
  for (const DocumentKey& key : keys) {
    stored::PositionFix message;
    PositionFix fix;
    if (ParseStored(store.ReadDocument(key).value_or(""), message) &&
        TakeNumbers(message.position(), fix.position) &&
        TakeNumbers(message.sigma_m(), fix.sigma_m) && fix.sigma_m.minCoeff() > 0 &&
        TakeNumbers(message.antenna(), fix.antenna))
      fixes[key.frame()] = fix;
  }
  return fixes;
}

absl::StatusOr<std::vector<TagPose>> LoadAndFindTags(KeyframeLoader& loader,
                                                     const KeyframeRecord& keyframe,
                                                     const FrameMotion& motion,
                                                     const Sensors& sensors) {
  ASSIGN_OR_RETURN(const std::vector<FrameImages> images, loader.Load(keyframe, motion, sensors));
  std::vector<TagPose> tags;
  for (size_t i = 0; i < images.size(); ++i) {
    const auto& [camera, first_T_camera] = loader.loaded()[i];
    for (const auto& [id, camera_T_tag] :
         LocateTags(images[i], loader.model(camera), sensors.CameraAt(camera).camera))
      tags.push_back({id, first_T_camera * camera_T_tag});
  }
  return tags;
}

bool AddSighting(const KeyframeDatabase& database, const PoseRecord& keyframe, const TagPose& tag,
                 Site& site) {
  constexpr size_t kMaxPerVisit = 3;
  constexpr size_t kMaxSightings = 12;
  std::vector<Anchor::Tie>& ties = site.anchors[NameOfTag(tag.id)].ties;
  if (std::ranges::count(ties, keyframe.frame, &Anchor::Tie::frame) > 0) return false;
  const Anchor::Tie sighting{keyframe.frame, tag.camera_T_tag};
  std::vector<Anchor::Tie*> of_visit;
  for (Anchor::Tie& tie : ties) {
    const std::optional<KeyframeEntry> entry = database.Find(tie.frame);
    if (entry && entry->pose.submap == keyframe.submap) of_visit.push_back(&tie);
  }
  if (of_visit.size() < kMaxPerVisit && ties.size() < kMaxSightings) {
    ties.push_back(sighting);
    return true;
  }
  const auto farthest =
      std::ranges::max_element(of_visit, {}, [](const Anchor::Tie* tie) { return RangeM(*tie); });
  if (farthest == of_visit.end() || RangeM(**farthest) <= RangeM(sighting)) return false;
  **farthest = sighting;
  return true;
}

bool HoldsLandmark(const Site& site, FrameId keyframe) {
  return std::ranges::any_of(site.anchors, [keyframe](const auto& named) {
    return IsLandmark(named.first, named.second) &&
           std::ranges::count(named.second.ties, keyframe, &Anchor::Tie::frame) > 0;
  });
}

std::vector<graph::Landmark> LandmarksOf(const graph::MapGraph& graph, const Site& site,
                                         const PositionFixes& fixes) {
  // A point is known to its keyframe as well as the depth is, and the keyframe's pose.
  constexpr double kSigmaM = 0.01;
  constexpr double kSigmaGrowthPerM = 0.003;
  const auto counts = [&](FrameId frame) {
    return graph.poses().contains(NodeId::Of(frame)) && !site.Excludes(frame.trajectory);
  };
  std::vector<graph::Landmark> landmarks;
  for (const auto& [name, anchor] : site.anchors) {
    if (!IsLandmark(name, anchor)) continue;
    graph::Landmark landmark{name};
    if (anchor.survey)
      landmark.prior = {anchor.survey->position, Eigen::Vector3d::Constant(anchor.survey->sigma_m)};
    for (const Anchor::Tie& tie : anchor.ties) {
      if (counts(tie.frame))
        landmark.sightings.push_back({NodeId::Of(tie.frame), tie.camera_T_anchor.translation(),
                                      kSigmaM + kSigmaGrowthPerM * RangeM(tie) * RangeM(tie)});
    }
    if (!landmark.sightings.empty()) landmarks.push_back(std::move(landmark));
  }
  for (const auto& [frame, fix] : fixes) {
    if (counts(frame))
      landmarks.push_back({"",
                           {{NodeId::Of(frame), fix.antenna, kSigmaM}},
                           graph::Landmark::Prior{fix.position, fix.sigma_m, /*is_robust=*/true}});
  }
  return landmarks;
}

}  // namespace voxhub
