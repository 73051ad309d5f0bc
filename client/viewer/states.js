// The stage shows one trajectory in the colours of its tracking states. A click gives the reason.
import {makeDots, setSegments} from "./lines.js";
import {Vector3} from "./three.js";

// These two follow voxhub.v1.TrackingState and TrackingReason.
const STATES = [["tracking", "#4cc38a"], ["odometry only", "#f2b33d"], ["lost", "#f2665e"]];
const REASONS = new Map([
  [8, "it has no depth"],
  [9, "it repeats the depth of the frame before"],
  [10, "it has too little in common with the map"],
  [11, "it disagrees with the map"],
  [12, "what fits the map leaves the pose free"],
  [13, "it would fit as well elsewhere"],
  [14, "no place that fits is known"],
]);

export class States {
  /**
   * @param {import("./stage.js").Stage} stage
   * @param {import("./pointer.js").Pointer} pointer
   */
  constructor(stage, pointer) {
    this.stage = stage;
    this.trajectory = 0;
    /** @type {FrameState[]} */
    this.frames = [];
    /** @type {FrameState | null} */
    this.chosen = null;
    /** @type {HTMLElement | null} */
    this.label = null;
    this.dots = STATES.map(([, color], i) => Object.assign(makeDots(color), {renderOrder: 3 + i}));
    stage.scene.add(...this.dots);
    pointer.onClick = (event) => this.choose(this.frameAt(event));
  }

  /**
   * @param {number} trajectory
   * @param {FrameState[]} frames
   */
  show(trajectory, frames) {
    Object.assign(this, {trajectory, frames});
    this.dots.forEach((dots, i) => setSegments(dots, frames
        .filter(([, state]) => state === i + 1).map(([, , , pose]) => new Vector3(...pose))));
    this.choose(null);
  }

  /** @param {MouseEvent} event */
  frameAt(event) {
    const MAX_GAP_PX = 12;
    const {ray} = this.stage.rayAt(event);
    /** @type {FrameState | null} */
    let nearest = null;
    let least = MAX_GAP_PX / this.stage.focalLength;
    for (const frame of this.frames) {
      const angle = new Vector3(...frame[3]).sub(ray.origin).angleTo(ray.direction);
      if (angle < least) [nearest, least] = [frame, angle];
    }
    return nearest;
  }

  /** @param {FrameState | null} frame */
  choose(frame) {
    if (this.label) this.stage.removeLabel(this.label);
    this.chosen = frame;
    this.label = null;
    this.stage.invalidate();
    if (!frame) return;
    const [number, state, reason, pose] = frame;
    const lines = [`Frame ${number}: ${STATES[state - 1][0]}`, REASONS.get(reason)];
    this.label = this.stage.addLabel(new Vector3(...pose));
    Object.assign(this.label, {id: "reason", textContent: lines.filter(Boolean).join("\n")});
  }
}
