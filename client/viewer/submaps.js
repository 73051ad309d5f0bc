// The submaps that the page holds, with their tiles.
import {colorOf, discard, makeBox} from "./lines.js";
import {Group, Quaternion, Vector3} from "./three.js";
import {unpackTile} from "./tile.js";

/**
 * @typedef {object} Submap
 * @property {Three} group At its pose.
 * @property {Map<string, {mesh: Three, bytes: number}>} tiles By cube.
 * @property {Three} box
 * @property {number[][]} trail
 */

export class Submaps {
  /**
   * @param {import("./stage.js").Stage} stage
   * @param {import("./surface.js").Surfaces} surfaces
   */
  constructor(stage, surfaces) {
    this.stage = stage;
    this.surfaces = surfaces;
    /** @type {Map<number, Submap>} */
    this.all = new Map();
    /** Rises when a trail changes or moves. */
    this.revision = 0;
    this.bytes = 0;
    this.triangles = 0;
    this.showsBoxes = false;
    /** @type {Set<number>} */
    this.hiddenStreams = new Set();
  }

  clear() { for (const id of [...this.all.keys()]) this.remove(id); }

  /**
   * @param {SceneUpdate} update
   * @param {Uint8Array} bytes
   */
  apply(update, bytes) {
    for (const id of update.removedSubmaps) this.remove(id);
    for (const {submap, cube} of update.removedTiles) this.removeTile(this.get(submap), cube);
    for (const news of update.submaps) this.place(news);
    let at = 0;
    for (const {submap: id, cube, detail, size} of update.tiles) {
      const submap = this.get(id);
      this.removeTile(submap, cube);
      const material = this.surfaces.materialFor(id, detail);
      const mesh = unpackTile(bytes.subarray(at, at += size), material);
      if (!mesh) continue;
      submap.tiles.set(cube, {mesh, bytes: size});
      submap.group.add(mesh);
      this.bytes += size;
      this.triangles += mesh.geometry.index.count / 3;
      this.stage.invalidate();
    }
  }

  /** @param {boolean} shown */
  showBoxes(shown) {
    this.showsBoxes = shown;
    for (const {box} of this.all.values()) if (box) box.visible = shown;
    this.stage.invalidate();
  }

  /** @param {Set<number>} streams */
  hideStreams(streams) {
    this.hiddenStreams = streams;
    for (const submap of this.all.values()) this.applyHiding(submap);
    ++this.revision;
    this.stage.invalidate();
  }

  /**
   * A submap that was merged from several streams goes with most of its keyframes.
   * @param {Submap} submap
   */
  applyHiding({group, trail}) {
    const hidden = trail.filter(([trajectory]) => this.hiddenStreams.has(trajectory));
    group.visible = 2 * hidden.length <= trail.length;
  }

  /**
   * The point of the surface that is drawn under the pointer, or null.
   * @param {MouseEvent} event
   */
  pick(event) {
    const meshes = [...this.all.values()].filter(({group}) => group.visible)
        .flatMap(({tiles}) => [...tiles.values()]);
    const {voxelSize} = this.surfaces.uniforms;
    let best = {point: null, depth: Infinity};
    for (const hit of this.stage.rayAt(event).intersectObjects(meshes.map(({mesh}) => mesh))) {
      // As in the shader, a coarse surface counts as farther.
      const level = hit.object.geometry.attributes.paint.getW(hit.face.a);
      const voxels = hit.object.material.uniforms.coarseness.value + 2.5 * (4 ** level - 1);
      const depth = hit.distance + 3 * voxels * voxelSize.value;
      if (depth < best.depth && this.surfaces.shows(hit.point)) best = {point: hit.point, depth};
    }
    return /** @type {Three} */ (best.point);
  }

  /** @param {number} id */
  get(id) { return /** @type {Submap} */ (this.all.get(id)); }

  /** @param {SubmapNews} news */
  place({id, pose, bounds, trail}) {
    const position = new Vector3().fromArray(pose);
    const rotation = new Quaternion().fromArray(pose, 3).normalize();
    if (!this.all.has(id)) {
      const group = new Group();
      group.position.copy(position);
      group.quaternion.copy(rotation);
      this.stage.scene.add(group);
      this.all.set(id, {group, tiles: new Map(), box: null, trail: []});
    }
    const submap = this.get(id);
    const {group} = submap;
    const from = {position: group.position.clone(), rotation: group.quaternion.clone()};
    if (!from.position.equals(position) || !from.rotation.equals(rotation)) {
      this.stage.animate(group, (share) => {
        group.position.lerpVectors(from.position, position, share);
        group.quaternion.copy(from.rotation).slerp(rotation, share);
        ++this.revision;
      });
    }
    discard(submap.box);
    submap.box = bounds && Object.assign(makeBox(bounds, colorOf(id)), {visible: this.showsBoxes});
    if (submap.box) group.add(submap.box);
    if (trail) submap.trail = trail;
    this.applyHiding(submap);
    ++this.revision;
    this.stage.invalidate();
  }

  /** @param {number} id */
  remove(id) {
    const submap = this.get(id);
    for (const cube of [...submap.tiles.keys()]) this.removeTile(submap, cube);
    discard(submap.box);
    this.stage.scene.remove(submap.group);
    this.all.delete(id);
    ++this.revision;
    this.stage.invalidate();
  }

  /**
   * @param {Submap} submap
   * @param {string} cube
   */
  removeTile(submap, cube) {
    const tile = submap.tiles.get(cube);
    if (!tile) return;
    this.bytes -= tile.bytes;
    this.triangles -= tile.mesh.geometry.index.count / 3;
    submap.group.remove(tile.mesh);
    tile.mesh.geometry.dispose();
    submap.tiles.delete(cube);
    this.stage.invalidate();
  }
}
