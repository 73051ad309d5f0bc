// The ways that robots took, and the loops between them. Trails are made of the keyframes of the
// submaps, and so move with those.
import {colorOf, discard, makeSegments, setSegments} from "./lines.js";
import {Group, Vector3} from "./three.js";

// Keyframes that are farther apart have had others between them, which a merge has taken.
const MAX_STEP_M = 2;

export class Trails {
  /**
   * @param {import("./stage.js").Stage} stage
   * @param {import("./submaps.js").Submaps} submaps
   */
  constructor(stage, submaps) {
    this.stage = stage;
    this.submaps = submaps;
    this.ways = new Group();
    this.loops = makeSegments("#7dff8a");
    this.revision = -1;
    stage.scene.add(this.ways, this.loops);
    stage.beforeDrawing.push(() => this.follow());
  }

  /** @param {Point[]} ends */
  setLoops(ends) {
    setSegments(this.loops, ends.map((end) => new Vector3(...end)));
    this.stage.invalidate();
  }

  follow() {
    if (!this.ways.visible || this.revision === this.submaps.revision) return;
    this.revision = this.submaps.revision;
    /** @type {Map<number, {frame: number, point: Three}[]>} */
    const stops = new Map();
    for (const {group, trail} of this.submaps.all.values()) {
      group.updateMatrix();
      for (const [trajectory, frame, ...centimetres] of trail) {
        const point = new Vector3(...centimetres).divideScalar(100).applyMatrix4(group.matrix);
        const way = stops.get(trajectory) || [];
        stops.set(trajectory, way);
        way.push({frame, point});
      }
    }
    [...this.ways.children].forEach(discard);
    for (const [trajectory, way] of stops) {
      if (this.submaps.hiddenStreams.has(trajectory)) continue;
      const points = way.sort((a, b) => a.frame - b.frame).map(({point}) => point);
      const segments = makeSegments(colorOf(trajectory));
      setSegments(segments, points.flatMap((point, i) =>
        i > 0 && point.distanceTo(points[i - 1]) < MAX_STEP_M ? [points[i - 1], point] : []));
      this.ways.add(segments);
    }
  }
}
