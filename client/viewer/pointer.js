// What the pointer does on the stage: orbit, measure, or draw a region.
import {element} from "./dom.js";

const BUTTONS = {measure: "measure", region: "pick-region"};
const HINTS = {
  measure: "Click two points of the surface · Esc to stop",
  region: "Drag across the map, best from the top · Esc to stop",
};

/**
 * @param {object} parts
 * @param {import("./stage.js").Stage} parts.stage
 * @param {import("./submaps.js").Submaps} parts.submaps
 * @param {import("./ruler.js").Ruler} parts.ruler
 * @param {import("./region.js").Region} parts.region
 * @param {() => void} onRegion
 * @param {(viewpoint: Viewpoint) => void} goTo
 */
export function bindPointer({stage, submaps, ruler, region}, onRegion, goTo) {
  const MAX_CLICK_PX = 4;
  const orbitHint = element("hint").textContent;
  /** @type {"measure" | "region" | null} */
  let tool = null;
  let pressedAt = {x: 0, y: 0};

  const choose = (/** @type {typeof tool} */ chosen) => {
    if (tool === "measure") ruler.show([]);
    tool = chosen;
    region.corner = null;
    stage.controls.enableRotate = tool !== "region";
    stage.canvas.classList.toggle("picking", tool !== null);
    element("hint").textContent = tool ? HINTS[tool] : orbitHint;
    for (const [name, id] of Object.entries(BUTTONS)) {
      element(id).setAttribute("aria-pressed", `${name === tool}`);
    }
  };
  for (const name of /** @type {const} */ (["measure", "region"])) {
    element(BUTTONS[name]).addEventListener("click", () => choose(tool === name ? null : name));
  }
  window.addEventListener("keydown", (event) => event.key === "Escape" && choose(null));

  stage.canvas.addEventListener("pointerdown", (event) => {
    pressedAt = {x: event.clientX, y: event.clientY};
    if (tool !== "region" || event.button !== 0) return;
    stage.canvas.setPointerCapture(event.pointerId);
    region.startDrag(event, submaps.pick(event));
  });
  stage.canvas.addEventListener("pointermove", (event) => region.drag(event));
  stage.canvas.addEventListener("pointerup", (event) => {
    if (region.corner) {
      choose(null);
      onRegion();
    }
    const moved = Math.hypot(event.clientX - pressedAt.x, event.clientY - pressedAt.y);
    if (tool !== "measure" || event.button !== 0 || moved > MAX_CLICK_PX) return;
    const point = submaps.pick(event);
    if (point) ruler.add(point);
  });
  stage.canvas.addEventListener("dblclick", (event) => {
    const point = tool ? null : submaps.pick(event);
    if (!point) return;
    goTo({eye: stage.camera.position.clone().lerp(point, 0.6).toArray(), target: point.toArray()});
  });
}
