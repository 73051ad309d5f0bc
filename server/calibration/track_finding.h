// Which sightings are of the same landmark.
#pragma once

#include <span>
#include <vector>

#include "server/calibration/track.h"

namespace voxhub {

using AllSightings = std::span<const Sightings* const>;  // Of each view, in the order of time.

std::vector<Track> TagTracks(AllSightings views);
// Pairs of corners in views that follow each other, by their looks alone. Some are wrong.
std::vector<Track> NeighbourTracks(AllSightings views);
// Corners in all views that are alike, if the cameras agree that they are one.
std::vector<Track> CheckedTracks(AllSightings views, Track::Cameras cameras);

}  // namespace voxhub
