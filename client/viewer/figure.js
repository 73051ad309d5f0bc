// An arm as rods between its links, which no surface hides.
import {CylinderBufferGeometry, Group, Mesh, MeshBasicMaterial, Vector3} from "./three.js";

const ROD = new CylinderBufferGeometry(0.008, 0.008, 1, 8).translate(0, 0.5, 0);
const ALONG = new Vector3(0, 1, 0);

export class Figure {
  /**
   * @param {Three} scene
   * @param {number} order A later one is drawn over an earlier.
   */
  constructor(scene, order) {
    this.material = new MeshBasicMaterial({depthTest: false, transparent: true});
    this.rods = Object.assign(new Group(), {renderOrder: order});
    scene.add(this.rods);
  }

  /**
   * @param {Point[]} ends Two for each rod.
   * @param {string} color
   */
  show(ends, color) {
    this.material.color.set(color);
    this.rods.remove(...this.rods.children);
    for (let i = 0; i + 1 < ends.length; i += 2) {
      const way = new Vector3(...ends[i + 1]).sub(new Vector3(...ends[i]));
      if (way.length() < 1e-6) continue;
      const rod = new Mesh(ROD, this.material);
      rod.position.fromArray(ends[i]);
      rod.scale.y = way.length();
      rod.quaternion.setFromUnitVectors(ALONG, way.normalize());
      this.rods.add(rod);
    }
  }

  discard() {
    this.rods.parent.remove(this.rods);
    this.material.dispose();
  }
}
