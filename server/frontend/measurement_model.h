#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "server/frontend/estimate.h"
#include "server/frontend/motion_prior.h"
#include "server/frontend/prepared_frame.h"
#include "server/sensors/samples.h"

namespace voxhub {

// This is the first guess of where a trajectory starts.
struct InitialPose {
  Eigen::Isometry3d map_T_base;
  std::optional<double> tilt_sigma_rad;  // It is absent if nothing tells which way is up.
};

// This says how the newest frame fits the map.
struct MapFit {
  // Some sensor was registered to the map, and has left factors in the frame.
  bool registered = false;
  // The frame disagrees with the map, or may, and so must not be integrated.
  bool contradicted = false;
  // The frame's pose holds by definition, and what came before it no longer does.
  bool restarted = false;
  // No sensor observed these motions of the first camera. They are orthonormal.
  std::vector<Vector6d> degenerate_directions;
  // A registered frame that is ambiguous is mapped, but its pose is not vouched for.
  TrackingReason reason = TrackingReason::kUnknown;
  FitFigures figures;
};

// This is what models save in a checkpoint beside their variables, each under a name of its own.
using ModelStates = std::map<std::string, std::vector<double>>;

// A measurement model brings one kind of measurement into a SlidingWindow, which it is constructed
// with. MakeMeasurementModels lists them. The tracker knows none by name, and calls each stage on
// all models in the order of that list. A model overrides only the stages that it needs.
class MeasurementModel {
 public:
  virtual ~MeasurementModel() = default;

  // Takes any of the robot's samples, and keeps those of its own kind.
  virtual void AddSample(const Sample& /*sample*/) {}
  // Fails while the samples are too few to place a frame.
  virtual absl::Status CheckReady() const { return absl::OkStatus(); }

  // These stages start a window.

  // Refines the guess of a new trajectory's start, and may put variables of frame 0 into `values`.
  virtual void Initialize(int64_t /*stamp_ns*/, Values& /*values*/, InitialPose& /*pose*/) {}
  // Gives the model's variables a prior, each time that the window starts with a single frame.
  virtual void AddPriors() {}

  // These stages keep up the window's least-squares problem.

  // Adds the model's variables of the newest frame.
  virtual void Predict() {}
  // Adds the factors of an active frame, which may also read the two frames before it. They are
  // made anew each time, so a sample that comes late still counts.
  virtual void AddFactors(FrameIndex /*frame*/, MotionPrior& /*motion*/,
                          FactorGraph& /*graph*/) const {}
  // Adds process noise to the prior, which `frame` has just joined, and forgets old samples.
  virtual void Propagate(FrameIndex /*frame*/) {}

  // These two replace the rigid extrinsics of parts that joints move. A secondary camera took its
  // image at `stamp_ns`, near the newest frame, and the base had moved on by `base_T_later`.
  virtual void PlaceBase(Extrinsics& /*base*/) const {}
  virtual void PlaceCamera(size_t /*camera*/, int64_t /*stamp_ns*/,
                           const Eigen::Isometry3d& /*base_T_later*/,
                           Extrinsics& /*extrinsics*/) const {}

  // These stages track the newest frame.

  // Works on the images before their pyramids are built.
  virtual void Preprocess(PreparedFrame& /*frame*/) {}
  // Associates the frame with the map, and leaves the resulting factors in the window's frame.
  virtual void Measure(PreparedFrame& /*frame*/, MapFit& /*fit*/) {}
  // This takes the place of Measure for a frame in which no camera has depth.
  virtual void MeasureWithoutDepth(PreparedFrame& /*frame*/, MapFit& /*fit*/) {}
  // Tests the model's measurements against the solution. Returns whether it changed their factors.
  virtual bool RejectOutliers(const MapFit& /*fit*/) { return false; }
  // Tests a registered frame's solution itself, and may restart the window from a better one.
  virtual void Verify(const PreparedFrame& /*frame*/, MapFit& /*fit*/) {}
  // Learns from the final pose. It comes for every frame, tracked or not.
  virtual void Update(PreparedFrame& /*frame*/, const MapFit& /*fit*/, bool /*should_integrate*/) {}
  // Fills in the model's part of the newest frame's estimate.
  virtual void Report(Estimate& /*estimate*/) const {}

  // A checkpoint has all variables already. These two are for any other state.
  virtual void Save(ModelStates& /*states*/) const {}
  virtual void Restore(const ModelStates& /*states*/) {}
};

}  // namespace voxhub
