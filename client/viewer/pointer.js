// On the stage the pointer orbits, measures, draws a region, or picks points for an edit.
import {element} from "./dom.js";
import {makeDots, setSegments} from "./lines.js";

const BUTTONS = {measure: "measure", region: "pick-region"};
const HINTS = {
  measure: "Click two points of the surface",
  region: "Drag across the map, best from the top",
};
const MAX_CLICK_PX = 4;

/** @typedef {"measure" | "region" | "points" | null} Tool */
/** @typedef {{points: Three[], count: number, resolve: (p: Three[] | null) => void}} Question */

export class Pointer {
  /** @param {import("./page.js").Page} page */
  constructor(page) {
    this.page = page;
    this.orbitHint = element("hint").textContent;
    /** @type {Tool} */
    this.tool = null;
    this.pressedAt = {x: 0, y: 0};
    /** @type {Question | null} */
    this.question = null;
    /** @type {(event: MouseEvent) => void} This gets the clicks that no tool takes. */
    this.onClick = () => {};
    this.dots = makeDots("#ffe14d");
    page.stage.scene.add(this.dots);

    for (const name of /** @type {const} */ (["measure", "region"])) {
      element(BUTTONS[name]).addEventListener("click", () =>
        this.choose(this.tool === name ? null : name, HINTS[name]));
    }
    window.addEventListener("keydown", ({key}) => {
      if (key === "Enter" && this.question && this.question.count === Infinity) this.answer();
      if (key === "Escape") this.choose(null);
    });
    const {canvas} = page.stage;
    canvas.addEventListener("pointerdown", (event) => this.press(event));
    canvas.addEventListener("pointermove", (event) => page.region.drag(event));
    canvas.addEventListener("pointerup", (event) => this.release(event));
    canvas.addEventListener("dblclick", (event) => this.approach(event));
  }

  /**
   * Lets the user click points of the map.
   * @param {string} hint
   * @param {number} count With Infinity, the Enter key ends it.
   * @returns {Promise<Three[] | null>} Null if the user gives up.
   */
  ask(hint, count = 2) {
    this.choose("points", hint);
    this.page.stage.canvas.focus();
    return new Promise((resolve) => this.question = {points: [], count, resolve});
  }

  answer() {
    if (this.question) this.question.resolve(this.question.points);
    this.choose(null);
  }

  /**
   * @param {Tool} tool
   * @param {string} hint
   */
  choose(tool, hint = "") {
    const {stage, ruler, region} = this.page;
    if (this.tool === "measure") ruler.show([]);
    if (this.question) this.question.resolve(null);
    Object.assign(this, {tool, question: null});
    setSegments(this.dots, []);
    region.corner = null;
    stage.controls.enableRotate = tool !== "region";
    stage.canvas.classList.toggle("picking", tool !== null);
    stage.invalidate();
    element("hint").textContent = tool ? `${hint} · Esc to stop` : this.orbitHint;
    element("hint").classList.toggle("asking", tool !== null);
    for (const [name, id] of Object.entries(BUTTONS)) {
      element(id).setAttribute("aria-pressed", `${name === tool}`);
    }
  }

  /** @param {PointerEvent} event */
  press(event) {
    const {stage, region, submaps} = this.page;
    this.pressedAt = {x: event.clientX, y: event.clientY};
    if (this.tool !== "region" || event.button !== 0) return;
    stage.canvas.setPointerCapture(event.pointerId);
    region.startDrag(event, submaps.pick(event));
  }

  /** @param {PointerEvent} event */
  release(event) {
    const {stage, region, ruler, submaps} = this.page;
    if (region.corner) {
      this.choose(null);
      return this.page.applyLook();
    }
    const moved = Math.hypot(event.clientX - this.pressedAt.x, event.clientY - this.pressedAt.y);
    if (event.button !== 0 || moved > MAX_CLICK_PX) return;
    if (!this.tool) return this.onClick(event);
    const point = submaps.pick(event);
    if (this.tool === "measure" && point) ruler.add(point);
    if (!this.question) return;
    // A robot's place is often where its camera saw no floor.
    const picked = point || region.pointAt(event, region.bounds[0][2]);
    if (picked) this.question.points.push(picked);
    setSegments(this.dots, this.question.points);
    stage.invalidate();
    if (this.question.points.length === this.question.count) this.answer();
  }

  /** @param {MouseEvent} event */
  approach(event) {
    const point = this.tool ? null : this.page.submaps.pick(event);
    if (!point) return;
    const eye = this.page.stage.camera.position.clone().lerp(point, 0.6);
    this.page.goTo({eye: eye.toArray(), target: point.toArray()}, true);
  }
}
