// The canvas, its camera, and the labels over it. It draws only when something has changed.
import {element, make} from "./dom.js";
import {
  OrbitControls, PerspectiveCamera, Raycaster, Scene, Vector2, Vector3, WebGLRenderer,
} from "./three.js";

const GLIDE_MS = 600;

export class Stage {
  /** Throws if the browser has no WebGL. */
  constructor() {
    this.canvas = element("stage");
    this.renderer = new WebGLRenderer({canvas: this.canvas, antialias: true});
    this.renderer.setClearColor(0x11141a);
    this.scene = new Scene();
    this.camera = new PerspectiveCamera(50);
    this.camera.up.set(0, 0, 1);
    this.camera.position.set(-4, -3, 4);
    this.controls = new OrbitControls(this.camera, this.canvas);
    this.controls.addEventListener("change", () => this.invalidate());
    this.controls.addEventListener("start", () => this.animations.delete(this.camera));
    /** How far the map may reach from the camera's target. */
    this.reach = 10;
    /** @type {Map<object, {start: number, step: (share: number) => void}>} */
    this.animations = new Map();
    /** @type {Map<HTMLElement, Three>} */
    this.labels = new Map();
    /** @type {(() => void)[]} */
    this.beforeDrawing = [];
    this.isDue = false;
    window.addEventListener("resize", () => this.resize());
    this.canvas.addEventListener("webglcontextrestored", () => this.invalidate());
    this.resize();
  }

  resize() {
    this.renderer.setPixelRatio(Math.min(devicePixelRatio, 2));
    this.renderer.setSize(innerWidth, innerHeight, false);
    this.camera.aspect = innerWidth / innerHeight;
    this.invalidate();
  }

  /** In pixels of the page. */
  get focalLength() { return innerHeight / 2 / Math.tan(this.camera.fov * Math.PI / 360); }

  get distance() { return this.camera.position.distanceTo(this.controls.target); }

  /** @returns {Viewpoint} */
  get viewpoint() {
    return {eye: this.camera.position.toArray(), target: this.controls.target.toArray()};
  }

  /**
   * @param {Viewpoint} viewpoint
   * @param {boolean} glide
   */
  goTo({eye, target}, glide) {
    const from = [this.camera.position.clone(), this.controls.target.clone()];
    const step = (/** @type {number} */ share) => {
      this.camera.position.lerpVectors(from[0], new Vector3(...eye), share);
      this.controls.target.lerpVectors(from[1], new Vector3(...target), share);
      this.controls.update();
    };
    this.animations.delete(this.camera);
    glide ? this.animate(this.camera, step) : step(1);
  }

  /**
   * From where a box fills the part of the picture that the panel leaves free.
   * @param {Box} box
   * @param {Point} direction From the box to the eye.
   * @returns {Viewpoint}
   */
  framing([low, high], direction) {
    const MARGIN = 1.08;
    const back = new Vector3(...direction).normalize();
    const right = new Vector3(0, 0, 1).cross(back).normalize();
    const up = back.clone().cross(right);
    const half = new Vector3(...high).sub(new Vector3(...low)).multiplyScalar(MARGIN / 2);
    const panel = element("panel").getBoundingClientRect();
    const covered = panel.width < innerWidth / 2 ? panel.right : 0;
    let distance = 0.5;
    for (let i = 0; i < 8; ++i) {
      const corner = new Vector3(i & 1 ? 1 : -1, i & 2 ? 1 : -1, i & 4 ? 1 : -1).multiply(half);
      const spread = Math.max(Math.abs(corner.dot(right)) / (innerWidth - covered),
                              Math.abs(corner.dot(up)) / innerHeight);
      distance = Math.max(distance, corner.dot(back) + 2 * spread * this.focalLength);
    }
    const target = new Vector3(...low).add(new Vector3(...high)).multiplyScalar(0.5)
        .addScaledVector(right, -covered / 2 * distance / this.focalLength);
    return {eye: back.multiplyScalar(distance).add(target).toArray(), target: target.toArray()};
  }

  /**
   * Calls `step` with a share that eases from 0 to 1. It ends the last animation of `owner`.
   * @param {object} owner
   * @param {(share: number) => void} step
   */
  animate(owner, step) {
    this.animations.set(owner, {start: performance.now(), step});
    this.invalidate();
  }

  /**
   * @param {MouseEvent} event
   * @returns {Three} The Raycaster through the pointer.
   */
  rayAt(event) {
    const caster = new Raycaster();
    const place = new Vector2(2 * event.clientX / innerWidth - 1,
                              1 - 2 * event.clientY / innerHeight);
    this.camera.updateMatrixWorld();
    caster.setFromCamera(place, this.camera);
    return caster;
  }

  /** @param {Three} position The label follows it when it changes. */
  addLabel(position) {
    const label = element("labels").appendChild(make("div"));
    this.labels.set(label, position);
    return label;
  }

  /** @param {HTMLElement} label */
  removeLabel(label) {
    this.labels.delete(label);
    label.remove();
  }

  invalidate() {
    if (!this.isDue) requestAnimationFrame(() => this.draw());
    this.isDue = true;
  }

  draw() {
    for (const [owner, {start, step}] of this.animations) {
      const time = Math.min((performance.now() - start) / GLIDE_MS, 1);
      step(time * (2 - time));
      if (time === 1) this.animations.delete(owner);
    }
    for (const prepare of this.beforeDrawing) prepare();
    this.camera.near = Math.max(this.distance / 200, 0.01);
    this.camera.far = 2 * (this.distance + this.reach) + 50;
    this.camera.updateProjectionMatrix();
    this.renderer.render(this.scene, this.camera);
    for (const [label, position] of this.labels) {
      const {x, y, z} = position.clone().project(this.camera);
      label.hidden = Math.max(Math.abs(x), Math.abs(y), Math.abs(z)) > 1;
      Object.assign(label.style, {left: `${50 + 50 * x}%`, top: `${50 - 50 * y}%`});
    }
    this.isDue = false;
    if (this.animations.size > 0) this.invalidate();
  }
}
