#include "server/backend/maintenance/spare_keyframes.h"

#include <algorithm>
#include <array>

#include "proto/codecs/decode.h"
#include "proto/codecs/depth_codec.h"
#include "proto/codecs/jpeg.h"
#include "proto/codecs/reduction.h"
#include "proto/status/macros.h"
#include "server/backend/maintenance/mask_layers.h"
#include "server/geometry/se3.h"
#include "storage/checksum.h"
#include "storage/stored_messages.h"

namespace voxhub {
namespace {

// An image is halved at least once, unless it is tiny or has been halved as often as one may be.
int SpareHalvings(const EncodedImage& image, const gpu::Camera& camera) {
  constexpr int kMinWidthPx = 80;
  constexpr int kMaxWidthPx = 240;
  constexpr int kMaxHalvings = 4;
  int halvings = HalvedSide(image.width) >= kMinWidthPx ? 1 : 0;
  while (HalvedSide(image.width, halvings) > kMaxWidthPx) ++halvings;
  return std::min(halvings, kMaxHalvings - camera.HalvingsTo(image.width));
}

absl::StatusOr<EncodedImage> ReducedDepth(const EncodedImage& image, const Sensors& sensors) {
  ASSIGN_OR_RETURN(const Image<float> depth_m, DecodeDepth(image, sensors.depth_units_per_m));
  Image<uint16_t> depth(depth_m.width, depth_m.height);
  std::ranges::transform(depth_m.pixels, depth.pixels.begin(), [&sensors](float z) {
    const double units = std::round(z * sensors.depth_units_per_m);
    return static_cast<uint16_t>(units < UINT16_MAX ? units : 0);
  });
  for (int i = SpareHalvings(image, sensors.camera); i > 0; --i)
    depth =
        HalveDepth(depth.pixels, depth.width, depth.height, sensors.camera.HalvingsTo(depth.width));
  return EncodedImage{Encoding::kDepthPaletteZstd, depth.width, depth.height,
                      CompressDepth(depth.pixels)};
}

EncodedImage ReducedColor(const EncodedImage& image, const Sensors& sensors) {
  const absl::StatusOr<Image<Rgb>> color = DecodeColor(image);
  if (!color.ok()) return {};
  const int halvings = SpareHalvings(image, sensors.color ? sensors.color->camera : sensors.camera);
  std::vector<uint8_t> rgb = PackRgb(*color);
  for (int i = 0; i < halvings; ++i)
    rgb = HalveRgb(rgb, HalvedSide(image.width, i), HalvedSide(image.height, i));
  return EncodeJpeg(rgb.data(), HalvedSide(image.width, halvings),
                    HalvedSide(image.height, halvings));
}

// `Record` is a KeyframeRecord or a SecondaryImages.
template <typename Record>
auto ImagesOf(Record& record) {
  return std::array{&record.depth, &record.color, &record.mask, &record.dynamic_mask};
}

template <typename Record>
absl::Status PutShot(Record record, const Sensors& sensors, stored::SpareKeyframe::Shot& shot) {
  ASSIGN_OR_RETURN(record.depth, ReducedDepth(record.depth, sensors));
  record.color = ReducedColor(record.color, sensors);
  for (const EncodedImage* image : ImagesOf(record)) {
    stored::Image& stored = *shot.add_images();
    stored.set_encoding(static_cast<int>(image->encoding));
    stored.set_width(image->width);
    stored.set_height(image->height);
    stored.set_data(image->data);
  }
  return absl::OkStatus();
}

template <typename Record>
bool TakeShot(const stored::SpareKeyframe::Shot& shot, Record& record) {
  if (shot.images_size() != std::ssize(ImagesOf(record))) return false;
  for (int i = 0; EncodedImage * image : ImagesOf(record)) {
    const stored::Image& stored = shot.images(i++);
    *image = {static_cast<Encoding>(stored.encoding()), stored.width(), stored.height(),
              stored.data()};
  }
  return true;
}

absl::StatusOr<std::string> EncodeSpare(const Map& map, FrameId frame,
                                        const std::set<TrajectoryId>& covering) {
  ASSIGN_OR_RETURN(KeyframeRecord keyframe, map.store().ReadKeyframe(frame));
  std::set<TrajectoryId> excluded = map.site()->ExcludedStreams();
  excluded.insert(covering.begin(), covering.end());
  MaskLayers::Read(map.store(), keyframe).ApplyTo(keyframe, excluded);
  const Sensors sensors = map.SensorsOf(frame.trajectory);
  stored::SpareKeyframe message;
  message.set_tag(kStoredTag);
  for (const TrajectoryId id : covering)
    message.add_covering_trajectories(static_cast<uint32_t>(id));
  RETURN_IF_ERROR(PutShot(keyframe, sensors, *message.add_shots()));
  for (const SecondaryImages& other : keyframe.others) {
    stored::SpareKeyframe::Shot& shot = *message.add_shots();
    shot.set_camera(other.camera);
    PutPose(other.first_T_camera, *shot.mutable_first_t_camera());
    RETURN_IF_ERROR(PutShot(other, sensors.CameraAt(other.camera), shot));
  }
  return message.SerializeAsString();
}

}  // namespace

absl::StatusOr<std::vector<PlacedPose>> ListSpares(const Map& map) {
  ASSIGN_OR_RETURN(const auto keys, map.store().ListDocuments(DocumentKind::kSpareKeyframe));
  std::vector<PlacedPose> poses;
  for (const DocumentKey& key : keys) {
    if (const auto pose = map.store().ReadPose(key.frame()); pose.ok()) poses.push_back(*pose);
  }
  return poses;
}

absl::StatusOr<SpareKeyframe> ReadSpare(const Map& map, FrameId frame) {
  ASSIGN_OR_RETURN(const std::string bytes,
                   map.store().ReadDocument(DocumentKey::Of(DocumentKind::kSpareKeyframe, frame)));
  stored::SpareKeyframe message;
  SpareKeyframe spare{{frame}};
  bool is_sound = ParseStored(bytes, message) && message.shots_size() > 0 &&
                  TakeShot(message.shots(0), spare.images);
  for (int i = 1; i < message.shots_size(); ++i) {
    SecondaryImages& other = spare.images.others.emplace_back();
    other.camera = message.shots(i).camera();
    is_sound &= TakeShot(message.shots(i), other) &&
                TakePose(message.shots(i).first_t_camera(), other.first_T_camera);
  }
  for (const uint32_t id : message.covering_trajectories()) spare.covering.insert(TrajectoryId{id});
  if (!is_sound) return Damaged("spare keyframe");
  return spare;
}

absl::Status KeepSpares(const Map& map, const std::map<FrameId, std::set<TrajectoryId>>& culled,
                        MapChanges& changes) {
  constexpr double kSameViewM = 0.35;
  if (culled.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(std::vector<PlacedPose> spares, ListSpares(map));
  for (const auto& [frame, covering] : culled) {
    const absl::StatusOr<PlacedPose> own = map.store().ReadPose(frame);
    if (!own.ok()) continue;
    const auto has_same_view = [&](const PlacedPose& spare) {
      return PoseDistanceM(spare.map_T_submap * spare.pose.submap_T_camera,
                           own->map_T_submap * own->pose.submap_T_camera) < kSameViewM &&
             map.CorrectionOf(spare.pose.frame.trajectory).component ==
                 map.CorrectionOf(own->pose.frame.trajectory).component;
    };
    const auto is_own = [&](const PlacedPose& spare) {
      return spare.pose.frame.trajectory == own->pose.frame.trajectory && has_same_view(spare);
    };
    if (std::ranges::any_of(spares, is_own)) continue;
    ASSIGN_OR_RETURN(changes.documents[DocumentKey::Of(DocumentKind::kSpareKeyframe, frame)],
                     EncodeSpare(map, frame, covering));
    std::erase_if(spares, [&](const PlacedPose& spare) {
      if (!has_same_view(spare)) return false;
      RemoveSpare(spare.pose.frame, changes);
      return true;
    });
    spares.push_back(*own);
  }
  return absl::OkStatus();
}

}  // namespace voxhub
