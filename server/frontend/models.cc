#include "server/frontend/models.h"

#include "server/frontend/arm/arm_model.h"
#include "server/frontend/dense/dense_model.h"
#include "server/frontend/dynamic/dynamic_model.h"
#include "server/frontend/inertial/inertial_model.h"
#include "server/frontend/scans/scan_model.h"
#include "server/frontend/sparse/sparse_model.h"
#include "server/frontend/structure/manhattan_model.h"
#include "server/frontend/wheel/wheel_model.h"

namespace voxhub {

// The order matters. A later model refines the motion prior and the initial pose of an earlier one,
// and dense alignment solves the window with what those before it have prepared. The sparse model
// starts from its result.
SlidingWindow::Models MakeMeasurementModels(SlidingWindow& window, gpu::Device& device,
                                            std::span<gpu::FramePyramid* const> pyramids) {
  const Rig& rig = window.rig();
  SlidingWindow::Models models;
  if (rig.has_base()) models.push_back(std::make_unique<WheelModel>(window));
  if (rig.articulation) models.push_back(std::make_unique<ArmModel>(window));
  if (rig.sensors.camera_T_imu) models.push_back(std::make_unique<InertialModel>(window));
  if (!rig.sensors.scanners.empty()) models.push_back(std::make_unique<ScanModel>(window));
  if (rig.assumptions.manhattan) models.push_back(std::make_unique<ManhattanModel>(window));
  if (!rig.assumptions.static_scene)
    models.push_back(std::make_unique<DynamicModel>(window, device, pyramids));
  models.push_back(std::make_unique<DenseModel>(window, device, pyramids));
  models.push_back(std::make_unique<SparseModel>(window));
  return models;
}

}  // namespace voxhub
