// How surfaces are drawn.
import {ShaderMaterial, Vector2, Vector3} from "./three.js";

export const MODES = ["color", "shaded", "height"];

// Surfaces overlap: submaps with each other, and fine tiles with coarse ones. So each is moved away
// along the line of sight, which leaves it in the same pixels. A coarse one moves by more than it
// can be off, and each submap by a hair of its own, so the same one wins from every viewpoint.
const VERTEX_SHADER = `
  attribute vec4 paint;  // Red, green, blue and the level.
  uniform float voxelSize, coarseness, rank;
  varying vec3 inMap, facing, tint;

  void main() {
    inMap = (modelMatrix * vec4(position, 1.0)).xyz;
    facing = normalize(normalMatrix * normal + 1e-6);
    tint = paint.rgb / 63.0;
    vec3 seen = (modelViewMatrix * vec4(position, 1.0)).xyz;
    float range = length(seen);
    float slant = max(abs(dot(facing, seen)) / range, 0.3);
    float voxels = coarseness + 2.5 * (pow(4.0, paint.a) - 1.0) + 0.08 * rank;
    float shift = voxels * voxelSize / slant + 1e-4 * rank * range;
    gl_Position = projectionMatrix * vec4(seen * (1.0 + shift / range), 1.0);
  }`;

const FRAGMENT_SHADER = `
  uniform int mode;
  uniform vec2 heights;
  uniform vec3 clipMin, clipMax;
  varying vec3 inMap, facing, tint;

  void main() {
    if (any(lessThan(inMap, clipMin)) || any(greaterThan(inMap, clipMax))) discard;
    float light = max(dot(normalize(facing), normalize(vec3(-0.35, 0.55, 0.75))), 0.0);
    float share = clamp((inMap.z - heights.x) / (heights.y - heights.x), 0.0, 1.0);
    vec3 ramp = 0.55 + 0.42 * cos(6.2832 * (0.75 * share + vec3(0.38, 0.68, 0.95)));
    vec3 color = mode == 0 ? tint * (0.8 + 0.22 * light)
               : mode == 1 ? vec3(0.8, 0.83, 0.88) * (0.28 + 0.78 * light)
                           : ramp * (0.6 + 0.45 * light);
    gl_FragColor = vec4(color, 1.0);
  }`;

// What all surfaces share.
export class Surfaces {
  constructor() {
    this.uniforms = {
      voxelSize: {value: 0.02},
      mode: {value: 0},
      heights: {value: new Vector2(0, 1)},
      clipMin: {value: new Vector3()},
      clipMax: {value: new Vector3()},
    };
    /** @type {Map<string, Three>} */
    this.materials = new Map();
  }

  /**
   * @param {number} submap
   * @param {number} detail
   */
  materialFor(submap, detail) {
    const rank = submap % 8;
    const key = `${rank} ${detail}`;
    if (!this.materials.has(key)) {
      const coarseness = detail === 0 ? 0 : 0.5 * 2 ** detail;
      this.materials.set(key, new ShaderMaterial({
        uniforms: {...this.uniforms, rank: {value: rank}, coarseness: {value: coarseness}},
        vertexShader: VERTEX_SHADER,
        fragmentShader: FRAGMENT_SHADER,
      }));
    }
    return this.materials.get(key);
  }

  /**
   * @param {Box | null} box
   * @param {number} ceiling
   */
  clip(box, ceiling) {
    const FAR = 1e9;
    const [low, high] = box || [[-FAR, -FAR, -FAR], [FAR, FAR, FAR]];
    this.uniforms.clipMin.value.fromArray(low);
    this.uniforms.clipMax.value.set(high[0], high[1], Math.min(high[2], ceiling));
  }

  /** @param {Three} point */
  shows(point) {
    return point.clone().clamp(this.uniforms.clipMin.value, this.uniforms.clipMax.value)
        .equals(point);
  }
}
