#pragma once

#include <functional>
#include <future>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "server/query/incremental_esdf.h"
#include "server/query/permanent_costmap.h"

namespace voxhub {

// See voxhub.v1.CostmapUpdate.
struct CostmapUpdate {
  struct Block {
    BlockIndex index;
    std::string occupancy;
    std::string distances;
  };

  BlockRange range;
  std::vector<Block> costmap;
  std::vector<Block> distance_field;
  TrajectoryId component{};
  std::optional<int64_t> robot_stamp_ns;
};

// This keeps one reader's costmap and distance field up to date. The map's part is made anew in the
// background, so that no live obstacle waits for it. One thread at a time may call it.
class CostmapStreamer {
 public:
  using Post = std::function<void(std::function<void()>)>;

  CostmapStreamer(std::shared_ptr<const Map> map, const CostmapOptions& options,
                  Post in_background);

  // This comes before the first update. A later region holds once the map's part of it is made.
  absl::Status SetRegion(const Eigen::AlignedBox3d& box);
  // Returns nothing if nothing can have changed, unless `is_due`.
  absl::StatusOr<std::optional<CostmapUpdate>> Next(bool is_due);

  const CostmapOptions& options() const { return options_; }

 private:
  // This is the costmap or the field, as the reader has it.
  template <int kDimensions>
  class Layer {
   public:
    using Blocks = std::map<BlockIndex, typename IncrementalEsdf<kDimensions>::Cells>;

    explicit Layer(const CostmapOptions& options);
    // Takes all blocks that have a known cell, and returns those of the range that the reader
    // lacks.
    std::vector<CostmapUpdate::Block> Update(Blocks blocks, BlockRange range);

   private:
    IncrementalEsdf<kDimensions> esdf_;
    std::string byte_of_squared_;  // It takes a squared distance to its byte in the message.
    Blocks blocks_;
    std::set<BlockIndex> sent_;
  };

  // Returns whether there is a new one.
  absl::StatusOr<bool> RefreshPermanent();

  const std::shared_ptr<const Map> map_;
  const CostmapOptions options_;
  const Post in_background_;
  BlockRange range_;
  std::unique_ptr<PermanentCostmap> permanent_;
  std::future<absl::StatusOr<std::unique_ptr<PermanentCostmap>>> making_;
  absl::Time made_ = absl::InfinitePast();
  uint64_t live_version_ = 0;
  Layer<2> costmap_;
  Layer<3> field_;
};

}  // namespace voxhub
