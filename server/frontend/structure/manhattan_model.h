#pragma once

#include <optional>

#include "server/frontend/sliding_window.h"

namespace voxhub {

// The Manhattan model reads the first camera's orientation from the walls and floors of a building
// that is built square.
class ManhattanModel final : public MeasurementModel {
 public:
  explicit ManhattanModel(SlidingWindow& window) : window_(window) {}

  void Initialize(int64_t stamp_ns, Values& values, InitialPose& pose) override;
  void AddPriors() override;
  void Predict() override { factor_.reset(); }
  void Measure(PreparedFrame& frame, MapFit& fit) override;
  bool RejectOutliers(const MapFit& fit) override;
  void Update(PreparedFrame& frame, const MapFit& fit, bool should_integrate) override;
  void Report(Estimate& estimate) const override { estimate.along_walls = factor_.has_value(); }
  void Save(ModelStates& states) const override;
  void Restore(const ModelStates& states) override;

 private:
  std::vector<Eigen::Vector3d> NormalsOf(const PreparedFrame& frame) const;
  Eigen::Matrix3d MapFromCamera() const;
  // Looks for the building's axes. If up is not known, they tell that too.
  void FindAxes(const PreparedFrame& frame);

  SlidingWindow& window_;
  bool up_is_known_ = false;
  bool has_axes_ = false;
  std::optional<Factor> factor_;  // The newest frame has it, unless it was an outlier.
};

}  // namespace voxhub
