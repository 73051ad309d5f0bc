// The occupancy slice, laid over the map. Free space is lighter far from obstacles.
import {call} from "./api.js";
import {element, field} from "./dom.js";
import {DataTexture, DoubleSide, Mesh, MeshBasicMaterial, PlaneBufferGeometry} from "./three.js";

const FREE = 1;
const OCCUPIED = 2;

/**
 * A laser leaves no surface, so a map of lasers alone is shown by its slice at their heights.
 * @param {MapDescription} description
 */
export function openSliceOfLasers({trajectories}) {
  const MARGIN_M = 0.2;
  const heights = trajectories.flatMap(({laserHeights}) => laserHeights);
  if (heights.length === 0 || trajectories.some(({hasCamera}) => hasCamera)) return;
  field("band-min").value = (Math.min(...heights) - MARGIN_M).toFixed(1);
  field("band-max").value = (Math.max(...heights) + MARGIN_M).toFixed(1);
  element("slice-section").setAttribute("open", "");
}

export class Slice {
  /** @param {import("./stage.js").Stage} stage */
  constructor(stage) {
    this.stage = stage;
    this.material = new MeshBasicMaterial(
        {transparent: true, depthTest: false, side: DoubleSide, visible: false});
    this.sheet = new Mesh(new PlaneBufferGeometry().translate(0.5, 0.5, 0), this.material);
    this.sheet.renderOrder = 1;
    stage.scene.add(this.sheet);
  }

  /** @param {Subject & {band: number[], region: Box | null}} request */
  async refresh(request) {
    const {json: {width, height, cellSize, origin}, bytes} = await call("slice", request);
    const pixels = new Uint8Array(4 * width * height);
    let freeCount = 0;
    for (let i = 0; i < width * height; ++i) {
      const clearance = Math.min(bytes[2 * i + 1] / 150, 1);
      if (bytes[2 * i] === OCCUPIED) pixels.set([255, 64, 84, 255], 4 * i);
      if (bytes[2 * i] !== FREE) continue;
      pixels.set([20 + 170 * clearance, 110 + 135 * clearance, 200 + 50 * clearance, 205], 4 * i);
      ++freeCount;
    }
    if (this.material.map) this.material.map.dispose();
    const map = width > 0 ? new DataTexture(pixels, width, height) : null;
    Object.assign(this.material, {map, visible: width > 0, needsUpdate: true});
    this.sheet.position.set(origin[0], origin[1], request.band[0]);
    this.sheet.scale.set(width * cellSize || 1, height * cellSize || 1, 1);
    this.stage.invalidate();
    if (width === 0) return "The map knows nothing at these heights.";
    return `${(freeCount * cellSize ** 2).toFixed(1)} m² are free (blue). Red is occupied.`;
  }
}
