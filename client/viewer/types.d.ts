// Debian's three.js comes without its types.
declare module "*/three.module.js";
declare module "*/OrbitControls.js";
type Three = any;

// What `voxhub view` sends. tools/viewer/ has the other side, and proto/voxhub/v1/scene.proto the meaning.
type Point = number[];  // x, y, z
type Pose = number[];  // x, y, z, qx, qy, qz, qw
type Box = Point[];  // min, max

interface TileId {
  submap: number;
  cube: string;  // Empty for the base.
}

interface SubmapNews {
  id: number;
  pose: Pose;
  bounds: Box | null;
  trail?: number[][];  // Trajectory, frame, and x, y, z in centimetres.
}

interface LiveRobot {
  name: string;
  trajectory: number;
  component: number;
  state: number;
  pose: Pose;
  rate: number;
  movingShare: number;
  movers?: Movers;
  // Two ends for each bone. Empty for a rigid robot.
  measuredFigure: Point[];
  correctedFigure: Point[];
}

interface Movers {
  width: number;
  height: number;
  runs: number[];  // Of cells, row by row: in turn of those that stand still and those that move.
}

interface SceneUpdate {
  removedSubmaps: number[];
  removedTiles: TileId[];
  submaps: SubmapNews[];
  tiles: (TileId & {detail: number, size: number})[];
  robots: LiveRobot[];
  loopEnds?: Point[];
  component: number;
  bounds: Box | null;
  missingBases: number;
  more: boolean;
}

interface MapDescription {
  voxelSize: number;
  submaps: number;
  loops: number;
  trajectories: TrajectoryDescription[];
}

interface TrajectoryDescription {
  id: number;
  robot: string;
  component: number;
  frames: number;
  keyframes: number;
  hasCamera: boolean;
  laserHeights: number[];  // Each is that of a laser above the base.
}

// proto/voxhub/v1/site_service.proto has the meaning of these. Dates are in milliseconds.
interface SiteDescription {
  mayEdit: boolean;
  streams: Stream[];
  history: HistoryEntry[];
  anchors: Anchor[];
  plan: Plan | null;
}

interface Stream {
  id: number;
  robot: string;
  component: number;
  standing: number;
  isUpdate: boolean;
  started: number;
  seconds: number;
  frames: number;
  odometryOnly: number;
  lost: number;
  warnings: string[];
}

interface HistoryEntry {
  number: number;
  what: string;
  who: string;
  time: number;
  isUndoable: boolean;
  isUndone: boolean;
}

interface Anchor {
  name: string;
  pose: Pose;
  component: number;
  outline: number[][];
  height: number;
  keepOut: boolean;
}

interface Plan {
  pose: Pose;
  pixel: number;
  component: number;
}

type FrameState = [number: number, state: number, reason: number, camera: Pose];

interface LoopEnd {
  trajectory: number;
  frame: number;
  point: Point;
}

interface Loop {
  name: string;
  ends: LoopEnd[];
  metres: number;
  radians: number;
  chiSquare: number;
}

// What the page shows.
interface Subject {
  map: string;
  component: number;
}

interface Viewpoint {
  eye: Point;
  target: Point;
}
