#pragma once

#include <algorithm>
#include <span>
#include <string>

#include "storage/records.h"

namespace voxhub {

// This is Map::WithKnownCalibration, for the map's trajectories from the oldest to the newest.
inline Sensors InheritCalibration(std::span<const TrajectoryRecord* const> known,
                                  const std::string& robot, Sensors sensors) {
  for (size_t place = 0; place <= sensors.others.size(); ++place) {
    Sensors& camera = sensors.CameraAt(place);
    if (camera.initial_calibration != CameraCalibration() || !camera.self_calibrates) continue;
    const Sensors* same = nullptr;
    const Sensors* alike = nullptr;
    for (const TrajectoryRecord* trajectory : known) {
      if (place > trajectory->sensors.others.size()) continue;
      const Sensors& other = trajectory->sensors.CameraAt(place);
      if (other.calibration && other.camera == camera.camera && other.lens == camera.lens &&
          other.depth_units_per_m == camera.depth_units_per_m)
        (trajectory->robot == robot ? same : alike) = &other;
    }
    if (same != nullptr) {
      camera.initial_calibration = same->calibration.value_or(CameraCalibration());
      if (!camera.noise_is_given) camera.noise = same->noise;
    } else if (alike != nullptr) {
      camera.initial_calibration.values.head<CameraCalibration::kOptics>() =
          alike->calibration.value_or(CameraCalibration())
              .values.head<CameraCalibration::kOptics>();
    }
  }
  return sensors;
}

}  // namespace voxhub
