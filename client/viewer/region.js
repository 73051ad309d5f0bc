// A box of the map, drawn with the pointer or typed in.
import {element} from "./dom.js";
import {discard, makeBox} from "./lines.js";
import {Plane, Vector3} from "./three.js";

export class Region {
  /** @param {import("./stage.js").Stage} stage */
  constructor(stage) {
    this.stage = stage;
    this.inputs = Array.from(element("region").querySelectorAll("input"));
    /** @type {Box} Of the map. A field that is empty takes its value from here. */
    this.bounds = [[0, 0, 0], [0, 0, 0]];
    /** @type {Three} */
    this.outline = null;
    /** @type {Three} Where a drag began. */
    this.corner = null;
    element("region").addEventListener("input", () => this.draw());
  }

  /** @returns {Box | null} Null for the whole map. */
  get box() {
    if (this.inputs.every((input) => input.value === "")) return null;
    const MARGIN_M = 0.5;
    const ends = this.inputs.map((input, i) => input.value !== "" ? +input.value :
      this.bounds[i < 3 ? 0 : 1][i % 3] + (i < 3 ? -MARGIN_M : MARGIN_M));
    return [Math.min, Math.max].map((end) => [0, 1, 2].map((i) => end(ends[i], ends[i + 3])));
  }

  clear() {
    for (const input of this.inputs) input.value = "";
    this.draw();
  }

  /**
   * The box is drawn on a level plane, and has all heights.
   * @param {MouseEvent} event
   * @param {Three} surfacePoint Under the pointer, if there is one. It sets the plane.
   */
  startDrag(event, surfacePoint) {
    this.corner = surfacePoint || this.pointAt(event, this.bounds[0][2]);
  }

  /** @param {MouseEvent} event */
  drag(event) {
    const point = this.corner && this.pointAt(event, this.corner.z);
    if (!point) return;
    [point.clone().min(this.corner), point.clone().max(this.corner)].forEach(({x, y}, end) => {
      [x.toFixed(2), y.toFixed(2), ""].forEach((text, i) => this.inputs[3 * end + i].value = text);
    });
    this.draw();
  }

  /**
   * @param {MouseEvent} event
   * @param {number} z
   */
  pointAt(event, z) {
    const plane = new Plane(new Vector3(0, 0, 1), -z);
    return this.stage.rayAt(event).ray.intersectPlane(plane, new Vector3());
  }

  draw() {
    discard(this.outline);
    const {box} = this;
    this.outline = box && makeBox(box, "#ffe14d");
    if (this.outline) this.stage.scene.add(this.outline);
    this.stage.invalidate();
  }
}
