// This is data association: it finds the observations that are of the same landmark.
#pragma once

#include <span>
#include <vector>

#include "server/calibration/track.h"

namespace voxhub {

using AllObservations =
    std::span<const ViewObservations* const>;  // Of each view, in the order of time.

std::vector<FeatureTrack> TagTracks(AllObservations views);
// Pairs of corners in views that follow each other, by their looks alone. Some are wrong.
std::vector<FeatureTrack> NeighbourTracks(AllObservations views);
// Corners in all views that are alike, if the cameras agree that they are one.
std::vector<FeatureTrack> CheckedTracks(AllObservations views, FeatureTrack::Cameras cameras);

}  // namespace voxhub
