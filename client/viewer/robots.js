// The robots that stream at this moment: a camera, a name and any arm on the stage, and a row in
// the panel.
import {element, make} from "./dom.js";
import {Figure} from "./figure.js";
import {colorOf, discard, makeSegments, setSegments} from "./lines.js";
import {showMovers} from "./movers.js";
import {Vector3} from "./three.js";

const STATES = ["", "tracking", "odometry only", "lost"];
// Of an arm as its encoders have it. The corrected one has its robot's colour.
const MEASURED_COLOR = "#6b7685";

/** @param {number[][]} corners Each is joined to the origin and to the next. */
function fanOf(corners) {
  const ends = corners.map((corner) => new Vector3(...corner));
  return ends.flatMap((end, i) => [new Vector3(), end, end, ends[(i + 1) % ends.length]]);
}

const CAMERA = fanOf([[-1, -1], [1, -1], [1, 1], [-1, 1]].map(([x, y]) =>
  [0.24 * x, 0.18 * y, 0.4]));
const SCANNER = fanOf([[0.5, 0, 0], [-0.25, 0.25, 0], [-0.25, -0.25, 0]]);

/**
 * How far the encoders are off, at the link where that is most.
 * @param {LiveRobot} robot
 */
function showArm({measuredFigure, correctedFigure}) {
  if (measuredFigure.length === 0) return [];
  const gaps = measuredFigure.map((end, i) =>
    new Vector3(...end).distanceTo(new Vector3(...correctedFigure[i])));
  const text = `encoders (grey) off by ${(100 * Math.max(...gaps)).toFixed(1)} cm`;
  return [make("span", "arm", text)];
}

export class Robots {
  /** @param {import("./stage.js").Stage} stage */
  constructor(stage) {
    this.stage = stage;
    /** @type {{camera: Three, measured: Figure, corrected: Figure, label: HTMLElement}[]} */
    this.markers = [];
    /** @type {TrajectoryDescription[]} */
    this.described = [];
  }

  /**
   * @param {LiveRobot[]} robots
   * @param {number} component The one that is shown.
   */
  show(robots, component) {
    element("robots").replaceChildren(...robots.map((robot) => {
      const dot = make("i");
      dot.style.background = colorOf(robot.trajectory);
      const apart = robot.component !== 0 && robot.component !== component;
      const state = make("span", "state", STATES[robot.state] + (apart ? ", apart" : ""));
      state.dataset.state = String(robot.state);
      const row = make("li");
      row.append(dot, make("span", "name", robot.name), state,
                 make("span", "rate", `${robot.rate.toFixed(0)} Hz`),
                 ...showMovers(robot), ...showArm(robot));
      return row;
    }));

    const placed = robots.filter((robot) => robot.component === component && component !== 0);
    if (placed.length + this.markers.length > 0) this.stage.invalidate();
    for (const {camera, measured, corrected, label} of this.markers.splice(placed.length)) {
      discard(camera);
      measured.discard();
      corrected.discard();
      this.stage.removeLabel(label);
    }
    placed.forEach(({name, trajectory, pose, measuredFigure, correctedFigure}, i) => {
      if (i === this.markers.length) {
        const camera = makeSegments("white");
        const [measured, corrected] = [2, 3].map((order) => new Figure(this.stage.scene, order));
        this.stage.scene.add(camera);
        const label = this.stage.addLabel(camera.position);
        this.markers.push({camera, measured, corrected, label});
      }
      const {camera, measured, corrected, label} = this.markers[i];
      const hasCamera = this.described.find(({id}) => id === trajectory)?.hasCamera ?? true;
      setSegments(camera, hasCamera ? CAMERA : SCANNER);
      camera.position.fromArray(pose);
      camera.quaternion.fromArray(pose, 3);
      camera.material.color.set(colorOf(trajectory));
      measured.show(measuredFigure, MEASURED_COLOR);
      corrected.show(correctedFigure, colorOf(trajectory));
      label.textContent = name;
    });
  }
}
