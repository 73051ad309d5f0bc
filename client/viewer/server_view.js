// The colour and the depth that the server synthesizes for the page's viewpoint.
import {call} from "./api.js";
import {element} from "./dom.js";
import {Color, Quaternion} from "./three.js";

const WIDTH = 480;

/**
 * @param {import("./stage.js").Stage} stage
 * @returns {object} The camera, for showServerView.
 */
export function cameraOf({camera, focalLength, distance, reach}) {
  // An optical frame looks along z with y down, and three.js's camera along -z with y up.
  const rotation = camera.quaternion.clone().multiply(new Quaternion(1, 0, 0, 0));
  // As fine as 16 bits allow, in steps, so that a map that grows does not change the request.
  const finest = 2 ** Math.floor(Math.log2(65535 / (distance + reach)));
  return {
    pose: [...camera.position.toArray(), ...rotation.toArray()].map((v) => +v.toFixed(5)),
    width: WIDTH,
    height: Math.round(WIDTH / camera.aspect),
    focal: focalLength * WIDTH / innerWidth,
    unitsPerMetre: Math.min(Math.max(finest, 1), 1000),
  };
}

/**
 * @param {string} id
 * @param {ImageData} image
 */
function paint(id, image) {
  const canvas = /** @type {HTMLCanvasElement} */ (element(id));
  Object.assign(canvas, {width: image.width, height: image.height});
  /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d")).putImageData(image, 0, 0);
}

/** @param {Subject & {width: number, height: number, unitsPerMetre: number}} request */
export async function showServerView(request) {
  const {width, height, unitsPerMetre} = request;
  const {bytes} = await call("view", request);
  const depths = new Uint16Array(bytes.slice(0, 2 * width * height).buffer);
  const colors = bytes.subarray(depths.byteLength);
  const near = depths.reduce((least, z) => z > 0 ? Math.min(least, z) : least, Infinity);
  const far = depths.reduce((most, z) => Math.max(most, z), 0);
  const [color, depth] = [new ImageData(width, height), new ImageData(width, height)];
  const hue = new Color();
  depths.forEach((z, i) => {
    if (z === 0) return;
    hue.setHSL(0.7 * (z - near) / (far - near + 1), 0.8, 0.55);
    depth.data.set([255 * hue.r, 255 * hue.g, 255 * hue.b, 255], 4 * i);
    color.data.set([colors[3 * i], colors[3 * i + 1], colors[3 * i + 2], 255], 4 * i);
  });
  paint("view-color", color);
  paint("view-depth", depth);
  if (far === 0) return "No surface faces this viewpoint.";
  const metres = (/** @type {number} */ z) => `${(z / unitsPerMetre).toFixed(2)} m`;
  return `Depth runs from ${metres(near)} (red) to ${metres(far)} (blue).`;
}
