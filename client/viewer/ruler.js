// Measures between two points of the surface.
import {makeDots, makeSegments, setSegments} from "./lines.js";
import {Vector3} from "./three.js";

export class Ruler {
  /** @param {import("./stage.js").Stage} stage */
  constructor(stage) {
    this.stage = stage;
    this.line = makeSegments("#ffe14d");
    this.dots = makeDots("#ffe14d");
    this.middle = new Vector3();
    /** @type {Three[]} */
    this.points = [];
    /** @type {HTMLElement | null} */
    this.label = null;
    stage.scene.add(this.line, this.dots);
  }

  /** @param {Three} point A third one starts anew. */
  add(point) { this.show(this.points.length === 1 ? [...this.points, point] : [point]); }

  /** @param {Three[]} points */
  show(points) {
    this.points = points;
    setSegments(this.dots, points);
    setSegments(this.line, points.length === 2 ? points : []);
    if (this.label) this.stage.removeLabel(this.label);
    this.label = null;
    if (points.length === 2) {
      const [from, to] = points;
      this.label = this.stage.addLabel(this.middle.lerpVectors(from, to, 0.5));
      this.label.id = "length";
      this.label.textContent =
          `${from.distanceTo(to).toFixed(2)} m, height ${Math.abs(to.z - from.z).toFixed(2)} m`;
    }
    this.stage.invalidate();
  }
}
