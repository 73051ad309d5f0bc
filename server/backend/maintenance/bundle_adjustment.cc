#include "server/backend/maintenance/bundle_adjustment.h"

#include <tbb/parallel_for.h>

#include <algorithm>

#include "server/backend/maintenance/frame_refinement.h"
#include "server/bundle/pair_selection.h"
#include "server/sensors/frame.h"
#include "server/sensors/low_res_pixels.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

class BundleAdjuster {
 public:
  BundleAdjuster(const GraphView& view, const std::set<TrajectoryId>& trajectories,
                 KeyframeCache& cache)
      : view_(view), trajectories_(trajectories), cache_(cache) {}

  absl::StatusOr<AdjustedBundle> Run(const std::function<bool()>& cancelled) {
    // A keyframe's pairs take this much, with their share of the solver.
    constexpr size_t kBytesPerKeyframe = 600'000;
    const size_t batch_size = std::clamp<size_t>(
        view_.map.resources().cache->budget().memory_bytes / 4 / kBytesPerKeyframe, 30, 400);
    RETURN_IF_ERROR(ListKeyframes());
    const size_t held_count = std::ranges::count_if(keyframes_, [this](const Keyframe& keyframe) {
      return IsHeld(keyframe.record.frame.trajectory);
    });
    for (size_t first = held_count; first < keyframes_.size(); first += batch_size) {
      const size_t end = std::min(first + batch_size, keyframes_.size());
      for (size_t i = first; i < end; ++i) {
        if (cancelled()) return AdjustedBundle();
        RETURN_IF_ERROR(AddKeyframe(i));
      }
      SolveBatch(first);
    }
    for (size_t i = held_count; i < keyframes_.size(); ++i)
      result_.keyframes.push_back(keyframes_[i].record);
    for (const auto& [id, camera] : bundle_.cameras) {
      if (!IsHeld(TrajectoryId(id))) result_.calibrations[TrajectoryId(id)] = camera.calibration;
    }
    return std::move(result_);
  }

 private:
  struct Keyframe {
    PoseRecord record;
    TrajectoryId component{};
    Isometry3d map_T_camera;
    VelocityPrior velocity;
    // These are known once it has been loaded, and tell which others may see what it does.
    std::vector<Eigen::Vector3f> probes_in_map;
  };

  bool IsHeld(TrajectoryId trajectory) const { return !trajectories_.contains(trajectory); }

  // Those that are held come first.
  absl::Status ListKeyframes() {
    const std::map<TrajectoryId, TrajectoryId> components = view_.graph.Components();
    for (const auto& [node, map_T_node] : view_.graph.poses()) {
      if (node.kind != NodeId::Kind::kSubmap) continue;
      const SubmapId submap{node.owner};
      ASSIGN_OR_RETURN(const std::vector<PoseRecord> poses,
                       view_.map.store().ReadSubmapPoses(submap));
      for (const auto& [record, has_features] : view_.database.KeyframesIn(submap)) {
        const auto among = std::ranges::lower_bound(poses, record.frame, {}, &PoseRecord::frame);
        if (!view_.graph.poses().contains(NodeId::Of(record.frame)) ||
            view_.IsGiven(record.frame) || among == poses.end())
          continue;
        keyframes_.push_back({record, components.at(record.frame.trajectory),
                              view_.graph.PoseOf(record.frame),
                              VelocityAmong(poses, among - poses.begin())});
      }
    }
    std::ranges::sort(keyframes_, {}, [this](const Keyframe& keyframe) {
      return std::pair(!IsHeld(keyframe.record.frame.trajectory), keyframe.record.frame);
    });
    return absl::OkStatus();
  }

  // Returns the older keyframes that have some of this one's surfaces in view.
  std::vector<PartnerCandidate> CandidatesFor(size_t index, const gpu::Camera& camera) {
    constexpr double kMaxDistanceM = 2;
    const Keyframe& keyframe = keyframes_[index];
    std::vector<PartnerCandidate> candidates;
    for (size_t i = 0; i < index; ++i) {
      Keyframe& other = keyframes_[i];
      if (other.component != keyframe.component ||
          (other.map_T_camera.translation() - keyframe.map_T_camera.translation()).norm() >
              kMaxDistanceM)
        continue;
      if (other.probes_in_map.empty() && IsHeld(other.record.frame.trajectory)) {
        const auto images = cache_.Load({&other.record, 1});
        if (images.ok() && images->front() != nullptr) Probe(*images->front(), other);
      }
      candidates.push_back({static_cast<Bundle::ViewId>(i), ShareInView(other, keyframe, camera)});
    }
    return candidates;
  }

  static void Probe(const KeyframeImages& images, Keyframe& keyframe) {
    constexpr size_t kProbes = 24;
    const std::vector<SurfaceSample>& surfaces = images.frame.surfaces();
    for (size_t i = 0; i < surfaces.size(); i += surfaces.size() / kProbes + 1)
      keyframe.probes_in_map.emplace_back(
          (keyframe.map_T_camera * surfaces[i].RawPoint()).cast<float>());
  }

  static double ShareInView(const Keyframe& other, const Keyframe& keyframe,
                            const gpu::Camera& camera) {
    // From over 35 degrees away, few corners look the same.
    constexpr float kMinViewCosine = 0.82f;
    const Eigen::Isometry3f camera_T_map = keyframe.map_T_camera.inverse().cast<float>();
    const Eigen::Vector3f origin = camera_T_map * other.map_T_camera.translation().cast<float>();
    const auto is_in_view = [&](const Eigen::Vector3f& in_map) {
      const Eigen::Vector3f point = camera_T_map * in_map;
      return PixelOf(camera, point) >= 0 &&
             point.normalized().dot((point - origin).normalized()) > kMinViewCosine;
    };
    return static_cast<double>(std::ranges::count_if(other.probes_in_map, is_in_view)) /
           std::max(static_cast<double>(other.probes_in_map.size()), 1.0);
  }

  absl::Status AddView(size_t index, const KeyframeImages& images) {
    const Keyframe& keyframe = keyframes_[index];
    const FrameId frame = keyframe.record.frame;
    const auto camera = static_cast<int>(frame.trajectory);
    if (!bundle_.cameras.contains(camera)) {
      Sensors sensors = view_.map.SensorsOf(frame.trajectory);
      if (!sensors.calibration) {
        ASSIGN_OR_RETURN(const KeyframeRecord record, view_.map.store().ReadKeyframe(frame));
        sensors.initial_calibration = CalibrationOf(sensors, record.color_from_depth);
      }
      if (IsHeld(frame.trajectory)) {
        sensors.initial_calibration = sensors.calibration.value_or(sensors.initial_calibration);
        sensors.self_calibrates = false;
      }
      bundle_.cameras.emplace(
          camera, Bundle::Camera{sensors.camera, sensors.noise,
                                 sensors.calibration.value_or(sensors.initial_calibration),
                                 CalibrationPrior(sensors)});
    }
    bundle_.views.try_emplace(
        static_cast<Bundle::ViewId>(index),
        Bundle::View{camera, keyframe.map_T_camera, keyframe.record.motion, keyframe.velocity,
                     keyframe.map_T_camera,
                     IsHeld(frame.trajectory) ? PerAxis(0.002, 0.001) : PerAxis(0.2, 0.1),
                     images.scale_derivative});
    return absl::OkStatus();
  }

  absl::Status AddKeyframe(size_t index) {
    constexpr size_t kMaxPairs = 6;
    Keyframe& keyframe = keyframes_[index];
    const std::vector<Bundle::ViewId> partners = ChoosePartners(
        CandidatesFor(index, view_.map.SensorsOf(keyframe.record.frame.trajectory).camera),
        kMaxPairs);
    std::vector<PoseRecord> wanted;
    wanted.reserve(partners.size() + 2);
    for (const Bundle::ViewId partner : partners) wanted.push_back(keyframes_[partner].record);
    wanted.push_back(keyframe.record);
    // The next is decoded meanwhile, on another core.
    if (index % 2 == 0 && index + 1 < keyframes_.size())
      wanted.push_back(keyframes_[index + 1].record);
    ASSIGN_OR_RETURN(const std::vector<KeyframeCache::Images> images, cache_.Load(wanted));
    const KeyframeImages* own = images[partners.size()].get();
    if (own == nullptr) return absl::OkStatus();
    Probe(*own, keyframe);

    RETURN_IF_ERROR(AddView(index, *own));
    for (size_t i = 0; i < partners.size(); ++i) {
      if (images[i] != nullptr) RETURN_IF_ERROR(AddView(partners[i], *images[i]));
    }
    std::vector<std::optional<Bundle::Pair>> pairs(partners.size());
    tbb::parallel_for(size_t{0}, partners.size(), [&](size_t i) {
      if (images[i] != nullptr)
        pairs[i] = MatchPair(bundle_, {partners[i], images[i].get()},
                             {static_cast<Bundle::ViewId>(index), own});
    });
    for (std::optional<Bundle::Pair>& pair : pairs) {
      if (pair) bundle_.pairs.push_back(*std::move(pair));
    }
    return absl::OkStatus();
  }

  // The views before `first` belong to earlier batches, and keep what those found.
  void SolveBatch(size_t first) {
    constexpr int kRelinearizations = 2;
    bundle_.Step();
    for (int i = 0; i < kRelinearizations; ++i) {
      bundle_.Relinearize(SIZE_MAX, 1);
      bundle_.Step();
    }
    const auto node_of = [this](Bundle::ViewId id) {
      return NodeId::Of(keyframes_[id].record.frame);
    };
    for (const Bundle::Pair& pair : bundle_.pairs) {
      result_.constraints.push_back(
          {{ConstraintKind::kBundle, node_of(pair.host), node_of(pair.target)},
           bundle_.MeasuredPoseOf(pair),
           pair.equations.hessian.topLeftCorner<6, 6>()});
    }
    for (const auto& [id, solved] : bundle_.views) {
      if (static_cast<size_t>(id) >= first) keyframes_[id].record.motion = solved.motion;
    }
    while (!bundle_.views.empty()) bundle_.Marginalize(bundle_.views.begin()->first);
  }

  const GraphView& view_;
  const std::set<TrajectoryId>& trajectories_;
  KeyframeCache& cache_;
  std::vector<Keyframe> keyframes_;  // Their indices name the views.
  Bundle bundle_;
  AdjustedBundle result_;
};

}  // namespace

absl::StatusOr<AdjustedBundle> AdjustBundle(const GraphView& view,
                                            const std::set<TrajectoryId>& trajectories,
                                            KeyframeCache& cache,
                                            const std::function<bool()>& cancelled) {
  return BundleAdjuster(view, trajectories, cache).Run(cancelled);
}

}  // namespace voxhub
