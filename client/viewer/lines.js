// Lines over the map.
import {
  Box3, Box3Helper, BufferGeometry, Color, LineBasicMaterial, LineSegments, Points, PointsMaterial,
  Vector3,
} from "./three.js";

const PALETTE = ["#ff5d6c", "#4db2ff", "#ffc145", "#45d6a0", "#c58bff", "#ff935c"];

/** @param {number} id */
export function colorOf(id) { return PALETTE[(id + PALETTE.length - 1) % PALETTE.length]; }

/**
 * Segments that no surface hides.
 * @param {string} color
 */
export function makeSegments(color) {
  const material = new LineBasicMaterial({color, depthTest: false, transparent: true});
  return Object.assign(new LineSegments(new BufferGeometry(), material), {renderOrder: 2});
}

/**
 * Dots that no surface hides.
 * @param {string} color
 */
export function makeDots(color) {
  return new Points(new BufferGeometry(), new PointsMaterial(
      {color, size: 8, sizeAttenuation: false, depthTest: false, transparent: true}));
}

/**
 * @param {Three} segments Or dots.
 * @param {Three[]} ends Two points for each segment.
 */
export function setSegments(segments, ends) {
  segments.geometry.dispose();
  segments.geometry = new BufferGeometry().setFromPoints(ends);
}

/**
 * @param {Box} box
 * @param {string} color
 */
export function makeBox([low, high], color) {
  return new Box3Helper(new Box3(new Vector3(...low), new Vector3(...high)), new Color(color));
}

/**
 * Takes lines off the stage, and frees them.
 * @param {Three} lines
 */
export function discard(lines) {
  if (!lines) return;
  lines.parent.remove(lines);
  lines.geometry.dispose();
  lines.material.dispose();
}
