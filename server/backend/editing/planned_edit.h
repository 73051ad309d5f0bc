// An edit is planned on a snapshot with no lock held, and then applied in one transaction.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "server/backend/editing/edit.h"
#include "server/backend/editing/undo_record.h"
#include "server/backend/shared_graph.h"
#include "server/map/cutting.h"

namespace voxhub {

struct EditContext {
  SharedGraph& shared;
  GraphView view;
  KeyframeLoader& loader;
  GraphRecords stored;  // Unlike the view, it has the keyframes of excluded streams too.
  std::shared_ptr<const Site> site;
  uint64_t number = 0;  // The grids that it replaces are saved under this, unless it is 0.
  uint64_t undone = 0;  // It undoes this edit, if any.
};

// A robot is still writing this submap, which is cut once it is finished.
struct PendingCut {
  SubmapId submap{};
  FrameId keyframe;
  PlacedBox box;  // It is placed in the keyframe's camera.
};

struct PlannedEdit {
  std::string what;
  UndoRecord undo;  // The Editor adds the constraints, the origins and the surveys.
  MapEdit content;
  // It returns whether it has solved for the poses.
  std::function<bool(graph::MapGraph&, Site&)> change = [](auto&, auto&) { return false; };
  std::vector<PendingCut> pending_cuts;
};

// These plan each kind of edit, and its undoing.

// This is in standing.cc. It also quarantines, and undoes any change of standing.
absl::StatusOr<PlannedEdit> PlanStanding(const EditContext& context, TrajectoryId trajectory,
                                         Standing standing);
// Removes all but the name and sensors of a stream that was dropped, which then cannot come back.
absl::StatusOr<PlannedEdit> PlanPurge(const EditContext& context, TrajectoryId trajectory);

// These are in erasing.cc.
absl::StatusOr<PlannedEdit> PlanEdit(const EditContext& context, const EraseEdit& edit);
absl::StatusOr<PlannedEdit> PlanUndoOfErase(const EditContext& context);

// These are in manual_loops.cc.
absl::StatusOr<PlannedEdit> PlanEdit(const EditContext& context, const RejectLoopEdit& edit);
absl::StatusOr<PlannedEdit> PlanEdit(const EditContext& context, const AddLoopEdit& edit);
PlannedEdit PlanUndoOfLoops(const UndoRecord& record);

// These are in site_frame.cc.
absl::StatusOr<PlannedEdit> PlanEdit(const EditContext& context, const OriginEdit& edit);
absl::StatusOr<PlannedEdit> PlanEdit(const EditContext& context, const SurveyEdit& edit);
PlannedEdit PlanUndoOfOrigin(const UndoRecord& record);
PlannedEdit PlanUndoOfSurvey(const UndoRecord& record);

}  // namespace voxhub
