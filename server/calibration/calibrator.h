#pragma once

#include <atomic>
#include <future>
#include <memory>
#include <optional>
#include <vector>

#include "server/calibration/batch_problem.h"
#include "server/calibration/calibration.h"
#include "server/frontend/estimate.h"

namespace voxhub {

// Collects views of one robot's stream, and calibrates from them now and then on a thread of its
// own. One thread at a time may call it.
class Calibrator {
 public:
  struct Images {
    EncodedImage color;
    EncodedImage depth;  // Either may be of no encoding.
    EncodedImage mask;
  };

  Calibrator(const Articulation& articulation, Sensors sensors);
  ~Calibrator() { cancelled_ = true; }

  // Of a frame that was accepted, and its estimate.
  void Offer(Images images, const Estimate& estimate);
  // What the latest round has found, once.
  std::optional<Calibration> Take(bool wait);
  // From all the views.
  Calibration Finish();

 private:
  struct View {
    KinematicMeasurement kinematics;
    Eigen::Isometry3d
        odom_T_camera;  // This is by the robot's own sensors and the extrinsics that it gave.
    Images images;
    std::optional<ViewObservations> observations;  // Only a round touches these two.
  };
  using Views = std::vector<std::shared_ptr<View>>;

  void DropLeastMissed();
  Calibration Solve(const Views& views) const;

  const Sensors sensors_;
  const std::vector<int>
      places_;  // These are the indices of the chain's joints in the kinematic tree.
  const Articulation chain_;
  Views views_;
  int taken_count_ = 0;
  int due_count_ = 16;
  std::atomic<bool> cancelled_ = false;
  std::future<Calibration> round_;  // The last member, since its end waits for the thread.
};

}  // namespace voxhub
