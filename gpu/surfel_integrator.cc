#include "gpu/surfel_integrator.h"

#include <algorithm>
#include <numeric>
#include <vector>

#include "absl/container/flat_hash_map.h"

namespace voxhub::gpu {

void SurfelIntegrator::Integrate(Device& device, std::span<const Surfel> surfels,
                                 TsdfVolume& volume) {
  // A counting sort gives each leaf the list of the surfels that reach into it.
  absl::flat_hash_map<LeafKey, int32_t> places;
  std::vector<LeafKey> keys;
  std::vector<int32_t> starts(1);
  std::vector<std::pair<int32_t, int32_t>> pairs;
  for (int32_t i = 0; i < std::ssize(surfels); ++i) {
    if (!InsideGrid(surfels[i].position)) continue;
    const Int3 low = surfels[i].LowestVoxel();
    const Int3 high = surfels[i].HighestVoxel();
    if (!InsideGrid(ToFloat(low)) || !InsideGrid(ToFloat(high))) continue;
    for (int x = low.x & ~7; x <= high.x; x += kLeafSide) {
      for (int y = low.y & ~7; y <= high.y; y += kLeafSide) {
        for (int z = low.z & ~7; z <= high.z; z += kLeafSide) {
          const auto [place, is_new] = places.try_emplace(KeyOf({x, y, z}), keys.size());
          if (is_new) {
            keys.push_back(place->first);
            starts.push_back(0);
          }
          ++starts[place->second];
          pairs.emplace_back(place->second, i);
        }
      }
    }
  }
  if (keys.empty()) return;
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<int32_t> members(pairs.size());
  for (const auto& [place, surfel] : pairs) members[--starts[place]] = surfel;

  for (const LeafKey key : volume.leaves()) places.erase(key);
  std::vector<LeafKey> missing;
  std::ranges::copy_if(keys, std::back_inserter(missing),
                       [&places](LeafKey key) { return places.contains(key); });
  volume.AddLeaves(device, missing);
  surfels_.Write(device, surfels);
  keys_.Write(device, keys);
  starts_.Write(device, starts);
  members_.Write(device, members);
  device.Run(IntegrateSurfels{volume.grid(), keys_.data(), static_cast<int>(keys.size()),
                              starts_.data(), members_.data(), surfels_.data(),
                              volume.NewRevision()});
}

}  // namespace voxhub::gpu
