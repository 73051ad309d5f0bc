// These functions decide which keyframes of a bundle are compared with each other.
#pragma once

#include <optional>
#include <vector>

#include "server/bundle/bundle.h"
#include "server/bundle/keyframe_images.h"

namespace voxhub {

struct PartnerCandidate {
  Bundle::ViewId view = 0;
  double overlap = 0;  // See OverlapOf.
};

// Returns up to `count` of a keyframe's candidates, from the one that overlaps it most to those
// that hardly do. Near partners give the most matches, and far ones check drift and show the
// calibration.
std::vector<Bundle::ViewId> ChoosePartners(std::vector<PartnerCandidate> candidates, size_t count);

struct ViewImages {
  Bundle::ViewId view = 0;
  const KeyframeImages* images = nullptr;
};

// Associates two views at the bundle's estimates. Returns nothing if they have too little in
// common.
std::optional<Bundle::Pair> MatchPair(const Bundle& bundle, ViewImages older, ViewImages newer);

}  // namespace voxhub
