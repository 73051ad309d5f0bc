// These are the flags of `voxhub edit` and `voxhub anchor`.
#include "tools/cli/command_line.h"
#include "tools/cli/flags.h"

namespace voxhub {
namespace {

void DeclareEdit(CLI::App& app, EditArguments& a) { AddSource(app, a.source, true); }

void DeclareOfStream(CLI::App& app, EditArguments& a) {
  DeclareEdit(app, a);
  app.add_option("--trajectory", a.trajectory, "The stream's id")->required();
}

void DeclareErase(CLI::App& app, EditArguments& a) {
  DeclareEdit(app, a);
  AddComponent(app, a.component);
  AddNumbers(app, "--region", a.region, "The box: \"xmin ymin zmin xmax ymax zmax\"")->required();
}

void DeclareRejectLoop(CLI::App& app, EditArguments& a) {
  DeclareEdit(app, a);
  app.add_option("--loop", a.loop, "Its name, as `voxhub edit loops` lists it")->required();
}

void DeclareAddLoop(CLI::App& app, EditArguments& a) {
  DeclareOfStream(app, a);
  AddComponent(app, a.component);
  app.add_option("--frame", a.frame, "A frame of that stream (default: its first)");
  AddNumbers(app, "--pose", a.pose,
             "About where its camera was in the component: \"tx ty tz qx qy qz qw\"")
      ->required();
}

void DeclareOrigin(CLI::App& app, EditArguments& a) {
  DeclareEdit(app, a);
  AddComponent(app, a.component);
  AddNumbers(app, "--pose", a.pose, "The new origin in the old frame: \"tx ty tz qx qy qz qw\"")
      ->required();
}

void DeclareSurvey(CLI::App& app, EditArguments& a) {
  DeclareEdit(app, a);
  app.add_option("--point", a.points, "An anchor or a tag, and where it is; may be repeated")
      ->type_name("\"NAME X Y Z [SIGMA]\"")
      ->allow_extra_args(false);
  app.add_option("--points", a.points_file, "A file with such a point on each line");
  app.add_option("--withdraw", a.withdrawn, "This one is surveyed no more; may be repeated")
      ->type_name("NAME")
      ->allow_extra_args(false);
}

void DeclareReport(CLI::App& app, EditArguments& a) {
  DeclareEdit(app, a);
  app.add_flag("--json", a.json, "Print JSON");
}

void DeclareLoops(CLI::App& app, EditArguments& a) {
  DeclareReport(app, a);
  AddComponent(app, a.component);
}

void DeclareNamedAnchor(CLI::App& app, AnchorArguments& a) {
  AddSource(app, a.source, true);
  app.add_option("--name", a.name, "The anchor's name")->required();
}

void DeclareSetAnchor(CLI::App& app, AnchorArguments& a) {
  DeclareNamedAnchor(app, a);
  AddComponent(app, a.component);
  CLI::Option* pose = AddNumbers(app, "--pose", a.pose, "In the map: \"tx ty tz qx qy qz qw\"");
  CLI::Option* zone =
      AddNumbers(app, "--zone", a.zone, "Or a zone, by its corners in the map: \"x y x y x y ...\"")
          ->excludes(pose);
  AddNumbers(app, "--band", a.band, "The zone's heights: \"zmin zmax\" (default: all)")
      ->needs(zone);
  app.add_flag("--keep-out", a.keep_out, "Planners get the zone as an obstacle")->needs(zone);
}

void DeclareListAnchors(CLI::App& app, AnchorArguments& a) {
  AddSource(app, a.source, true);
  app.add_flag("--json", a.json, "Print each anchor's pose as JSON");
  app.add_flag("--watch", a.watch, "Print them again whenever one moves, until Ctrl-C");
}

void DeclareFloorPlan(CLI::App& app, AnchorArguments& a) {
  AddSource(app, a.source, true);
  AddComponent(app, a.component);
  CLI::Option* image =
      app.add_option("--image", a.image, "A PNG or JPEG file; without it the plan is removed");
  app.add_option("--match", a.matches, "A pixel of the plan and its point of the map; give two")
      ->type_name("\"U V X Y Z\"")
      ->allow_extra_args(false)
      ->needs(image);
}

}  // namespace

void AddSiteCommands(CommandLine& cli) {
  cli.AddGroup("edit", "Repair a map, give it the building's frame, and undo that");
  cli.Add("edit streams", "List the streams, with their lost frames and warnings", "map.voxhub",
          DeclareReport, RunStreams);
  cli.Add("edit loops", "List the loops in force, the worst first", "map.voxhub", DeclareLoops,
          RunLoops);
  cli.Add("edit drop", "Take a stream out of the map", "map.voxhub --trajectory 2", DeclareOfStream,
          RunDrop);
  cli.Add("edit accept", "Let a quarantined stream into the map", "map.voxhub --trajectory 2",
          DeclareOfStream, RunAccept);
  cli.Add("edit erase", "Erase the surfaces in a box", "map.voxhub --region \"1 0 0.1 2 1 2\"",
          DeclareErase, RunErase);
  cli.Add("edit reject-loop", "Reject a loop, and those that agree with it",
          "map.voxhub --loop 1:20-1:480", DeclareRejectLoop, RunRejectLoop);
  cli.Add("edit add-loop", "Close a loop, or join two components, from a rough pose",
          "map.voxhub --trajectory 2 --pose \"4 0 1 -0.5 0.5 -0.5 0.5\"", DeclareAddLoop,
          RunAddLoop);
  cli.Add("edit origin", "Set the origin and the heading",
          "map.voxhub --pose \"2 1 0 0 0 0.707 0.707\"", DeclareOrigin, RunOrigin);
  cli.Add("edit survey", "Tie the map to surveyed tags or anchors",
          "map.voxhub --points survey.txt", DeclareSurvey, RunSurvey);
  cli.Add("edit undo", "Undo the latest edit", "map.voxhub", DeclareEdit, RunUndo);
  cli.Add("edit history", "List the edits, with who made them and when", "map.voxhub",
          DeclareReport, RunHistory);

  cli.AddGroup("anchor", "Name poses and zones that follow every correction of a map");
  cli.Add("anchor set", "Add an anchor, or replace it",
          "map.voxhub --name dock --pose \"2 1 0 0 0 0 1\"", DeclareSetAnchor, RunSetAnchor);
  cli.Add("anchor list", "Say where the anchors are now", "map.voxhub --json", DeclareListAnchors,
          RunListAnchors);
  cli.Add("anchor delete", "Remove an anchor", "map.voxhub --name dock", DeclareNamedAnchor,
          RunDeleteAnchor);
  cli.Add("anchor plan", "Lay a floor plan under the map, by two points",
          "map.voxhub --image plan.png --match \"40 60 0 0 0\" --match \"840 60 16 0 0\"",
          DeclareFloorPlan, RunFloorPlan);
}

}  // namespace voxhub
