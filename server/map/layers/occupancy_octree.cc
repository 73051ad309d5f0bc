#include "server/map/layers/occupancy_octree.h"

#include <algorithm>
#include <bit>
#include <cmath>

#include "server/map/layers/free_space.h"
#include "server/map/layers/frustum.h"

namespace voxhub {
namespace {

using Eigen::Vector3f;

// Farther readings are noisier than a leaf is wide. FreeSpace covers them.
constexpr float kOctreeRangeM = 4;

// This is the inverse sensor model of one depth image. Points are in the camera's frame.
class InverseSensorModel {
 public:
  enum class Verdict { kUnseen, kFree, kMixed };

  InverseSensorModel(const Image<float>& depth_m, const gpu::Camera& camera,
                     const gpu::DepthNoise& noise, float leaf_m)
      : camera_(camera), half_leaf_m_(leaf_m / 2), depth_m_(depth_m) {
    const Image<float> clear_m = ClearDepth(depth_m, noise, half_leaf_m_);
    Image<Range>& finest = pyramid_.emplace_back(depth_m.width, depth_m.height);
    for (size_t i = 0; i < finest.pixels.size(); ++i) {
      finest.pixels[i] = {std::min(clear_m.pixels[i], kOctreeRangeM),
                          std::min(depth_m.pixels[i] + half_leaf_m_, kOctreeRangeM)};
    }
    while (pyramid_.back().pixels.size() > 1) pyramid_.push_back(Halved(pyramid_.back()));
  }

  float farthest_m() const { return pyramid_.back().pixels.front().seen_m; }

  int LogOddsAt(const Vector3f& centre) const {
    if (centre.z() <= gpu::kMinDepthM || centre.z() >= kOctreeRangeM) return 0;
    const float inverse_z = 1 / centre.z();
    const float u = camera_.fx * centre.x() * inverse_z + camera_.cx + 0.5f;
    const float v = camera_.fy * centre.y() * inverse_z + camera_.cy + 0.5f;
    if (u < 0 || v < 0 || u >= static_cast<float>(camera_.width) ||
        v >= static_cast<float>(camera_.height))
      return 0;
    const int x = static_cast<int>(u);
    const int y = static_cast<int>(v);
    if (centre.z() < pyramid_.front().at(x, y).clear_m) return OccupancyOctree::kMiss;
    return std::abs(centre.z() - depth_m_.at(x, y)) <= half_leaf_m_ ? OccupancyOctree::kHit : 0;
  }

  // This is for the box of that centre and those half sides.
  Verdict Judge(const Vector3f& centre, const Vector3f& half) const {
    const float far_m = centre.z() + half.z();
    const float near_m = std::max(centre.z() - half.z(), gpu::kMinDepthM);
    if (far_m <= gpu::kMinDepthM) return Verdict::kUnseen;
    const Eigen::Array2f low = (centre - half).head<2>();
    const Eigen::Array2f high = (centre + half).head<2>();
    const Eigen::Array2f focal(camera_.fx, camera_.fy);
    const Eigen::Array2f middle(camera_.cx + 0.5f, camera_.cy + 0.5f);
    const Eigen::Array2f size(camera_.width, camera_.height);
    const Eigen::Array2f from = focal * (low / near_m).min(low / far_m) + middle;
    const Eigen::Array2f to = focal * (high / near_m).max(high / far_m) + middle;
    if ((to < 0).any() || (from >= size).any()) return Verdict::kUnseen;
    const Range range = RangeOver(from.max(0).cast<int>(), to.min(size - 1).cast<int>());
    if (near_m > range.seen_m) return Verdict::kUnseen;
    const bool is_in_view = near_m > gpu::kMinDepthM && (from >= 0).all() && (to < size).all();
    return is_in_view && far_m < range.clear_m ? Verdict::kFree : Verdict::kMixed;
  }

 private:
  // All rays of some pixels are free up to the first depth, and none tells anything beyond the
  // second.
  struct Range {
    void Extend(const Range& other) {
      clear_m = std::min(clear_m, other.clear_m);
      seen_m = std::max(seen_m, other.seen_m);
    }

    float clear_m = INFINITY;
    float seen_m = 0;
  };

  static Image<Range> Halved(const Image<Range>& ranges) {
    Image<Range> halved((ranges.width + 1) / 2, (ranges.height + 1) / 2);
    for (int y = 0; y < ranges.height; ++y) {
      for (int x = 0; x < ranges.width; ++x) halved.at(x / 2, y / 2).Extend(ranges.at(x, y));
    }
    return halved;
  }

  // It may cover more pixels than these.
  Range RangeOver(const Eigen::Array2i& from, const Eigen::Array2i& to) const {
    const auto level =
        static_cast<int>(std::bit_width(static_cast<unsigned>((to - from).maxCoeff()) / 3));
    Range range;
    for (int y = from.y() >> level; y <= to.y() >> level; ++y) {
      for (int x = from.x() >> level; x <= to.x() >> level; ++x)
        range.Extend(pyramid_[level].at(x, y));
    }
    return range;
  }

  const gpu::Camera camera_;
  const float half_leaf_m_;
  const Image<float>& depth_m_;
  std::vector<Image<Range>> pyramid_;
};

// This makes a block's new tree from its old one.
class TreeUpdate {
 public:
  using Node = OccupancyOctree::Node;
  using Tree = OccupancyOctree::Tree;
  using Verdict = InverseSensorModel::Verdict;

  // The columns of `leaf_axes` are the edges of a leaf, in the camera's frame.
  TreeUpdate(const InverseSensorModel& model, const Eigen::Matrix3f& leaf_axes)
      : model_(model), half_leaf_(leaf_axes.cwiseAbs().rowwise().sum() / 2) {
    for (int i = 0; i < 8; ++i)
      corners_[i] = leaf_axes * (Eigen::Array3f(i >> 2, i >> 1 & 1, i & 1) - 0.5f).matrix();
  }

  // Only the centres of its leaves count.
  Verdict Judge(const Vector3f& centre, int side) const {
    return model_.Judge(centre, static_cast<float>(side - 1) * half_leaf_);
  }

  const Tree& Run(const Tree& old, const Vector3f& centre) {
    old_ = &old;
    new_.resize(1);
    const Node root = Updated(old.front(), centre, kBlockSide, Verdict::kMixed);
    new_.front() = root;
    return new_;
  }

 private:
  static Node With(Node leaf, int log_odds) {
    constexpr int kMax = OccupancyOctree::kMaxLogOdds;
    return {0, static_cast<int8_t>(std::clamp(leaf.log_odds + log_odds, -kMax, kMax))};
  }

  Node Updated(Node node, const Vector3f& centre, int side, Verdict verdict) {
    if (verdict == Verdict::kMixed) verdict = Judge(centre, side);
    const int change = verdict == Verdict::kFree ? OccupancyOctree::kMiss : 0;
    if (verdict != Verdict::kMixed && node.first_child == 0) return With(node, change);
    std::array<Node, 8> children;
    const int half = side / 2;
    for (int i = 0; i < 8; ++i) {
      const Node child = node.first_child == 0 ? node : (*old_)[node.first_child + i];
      const Vector3f place = centre + static_cast<float>(half) * corners_[i];
      children[i] =
          half > 1 ? Updated(child, place, half, verdict)
                   : With(child, verdict == Verdict::kMixed ? model_.LogOddsAt(place) : change);
    }
    if (std::ranges::count(children, children.front()) == 8) return children.front();
    new_.insert(new_.end(), children.begin(), children.end());
    return {static_cast<uint16_t>(new_.size() - 8)};
  }

  const InverseSensorModel& model_;
  const Vector3f half_leaf_;
  std::array<Vector3f, 8> corners_;
  const Tree* old_ = nullptr;
  Tree new_;
};

}  // namespace

void OccupancyOctree::Integrate(const Image<float>& depth_m, const gpu::Camera& camera,
                                const gpu::DepthNoise& noise,
                                const Eigen::Isometry3d& frame_T_camera) {
  const InverseSensorModel model(depth_m, camera, noise, static_cast<float>(leaf_m));
  const Eigen::Isometry3d camera_T_frame = frame_T_camera.inverse();
  TreeUpdate update(model, (leaf_m * camera_T_frame.linear()).cast<float>());
  const Tree unknown(1);
  ForBlocksIn(FrustumBounds(camera, frame_T_camera, model.farthest_m()), leaf_m,
              [&](const BlockIndex& index) {
                const Vector3f centre =
                    (camera_T_frame * BoxOf(index, leaf_m).center()).cast<float>();
                if (update.Judge(centre, kBlockSide) == TreeUpdate::Verdict::kUnseen) return;
                const auto found = trees.find(index);
                const Tree& old = found == trees.end() ? unknown : *found->second;
                if (const Tree& tree = update.Run(old, centre); tree != old)
                  trees[index] = std::make_shared<const Tree>(tree);
              });
}

int OccupancyOctree::LogOddsAt(const Eigen::Vector3d& point) const {
  const CellIndex leaf = CellAt(point, leaf_m);
  const auto found = trees.find(BlockOf(leaf));
  if (found == trees.end()) return 0;
  const Tree& tree = *found->second;
  Node node = tree.front();
  for (int bit = 3; node.first_child != 0; --bit) {
    node = tree[node.first_child + 4 * (leaf.x() >> bit & 1) + 2 * (leaf.y() >> bit & 1) +
                (leaf.z() >> bit & 1)];
  }
  return node.log_odds;
}

size_t OccupancyOctree::Bytes() const {
  size_t bytes = 0;
  for (const auto& [index, tree] : trees) bytes += sizeof(Tree) + tree->size() * sizeof(Node);
  return bytes;
}

}  // namespace voxhub
