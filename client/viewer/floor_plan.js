// A floor plan lies under the map. Two points, clicked on both, align it.
import {call} from "./api.js";
import {element, field, report} from "./dom.js";
import {drawPicture, stretchedForMipmaps} from "./pictures.js";
import {
  CanvasTexture, Group, Mesh, MeshBasicMaterial, MultiplyBlending, PlaneBufferGeometry,
} from "./three.js";

const MAX_BYTES = 8e6;

/**
 * @param {Blob} file
 * @returns {Promise<string>}
 */
function base64Of(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(String(reader.result).split(",")[1]);
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(file);
  });
}

/**
 * Shows a picture until two of its pixels have been clicked.
 * @param {Blob} file
 * @returns {Promise<{u: number, v: number}[] | null>} Null if the user gives up.
 */
async function askForPixels(file) {
  const canvas = /** @type {HTMLCanvasElement} */ (element("plan-picture"));
  const dialog = /** @type {HTMLDialogElement} */ (element("plan-dialog"));
  await drawPicture(canvas, file);
  /** @type {{u: number, v: number}[]} */
  const pixels = [];
  canvas.onclick = ({clientX, clientY}) => {
    const {left, top, width} = canvas.getBoundingClientRect();
    const scale = canvas.width / width;
    const [u, v] = [(clientX - left) * scale, (clientY - top) * scale];
    const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    context.fillStyle = "red";
    context.fillRect(u - 3 * scale, v - 3 * scale, 6 * scale, 6 * scale);
    if (pixels.push({u, v}) === 2) dialog.close();
  };
  dialog.showModal();
  await new Promise((resolve) => dialog.onclose = resolve);
  return pixels.length === 2 ? pixels : null;
}

export class FloorPlan {
  /** @param {import("./site.js").Site} site */
  constructor(site) {
    this.site = site;
    this.shown = "null";
    // It is drawn before the map, and again over it, so that its lines show on the floor too.
    const sheet = new PlaneBufferGeometry().translate(0.5, -0.5, 0);
    this.sheets = Object.assign(new Group(), {visible: false});
    this.sheets.add(
        Object.assign(new Mesh(sheet, new MeshBasicMaterial({color: "#69707d", depthWrite: false})),
                      {renderOrder: -1}),
        new Mesh(sheet, new MeshBasicMaterial(
            {blending: MultiplyBlending, transparent: true, depthTest: false})));
    site.page.stage.scene.add(this.sheets);
    element("show-plan").addEventListener("change", () => this.applyVisibility());
    element("remove-plan").addEventListener("click", () =>
      site.edit({kind: "plan", image: "", matches: []}));
    element("plan-file").addEventListener("change", () =>
      report("plan-note", "", () => this.align()));
  }

  applyVisibility() {
    element("plan-controls").hidden = this.shown === "null";
    this.sheets.visible = this.shown !== "null" && field("show-plan").checked &&
        this.sheets.children[0].material.map !== null;
    this.site.page.stage.invalidate();
  }

  /** @param {Plan | null} plan */
  show(plan) {
    const wanted = JSON.stringify(plan);
    if (wanted === this.shown) return;
    this.shown = wanted;
    this.applyVisibility();
    if (!plan) return;
    report("plan-note", "", async () => {
      const canvas = document.createElement("canvas");
      await drawPicture(canvas, new Blob([(await call("plan", this.site.subject)).bytes]));
      if (wanted === this.shown) this.place(plan, canvas);
      return "";
    });
  }

  /**
   * @param {Plan} plan
   * @param {HTMLCanvasElement} canvas
   */
  place({pose, pixel}, canvas) {
    const map = new CanvasTexture(stretchedForMipmaps(canvas));
    for (const {material} of this.sheets.children) {
      if (material.map) material.map.dispose();
      Object.assign(material, {map, needsUpdate: true});
    }
    this.sheets.position.fromArray(pose);
    this.sheets.quaternion.fromArray(pose, 3);
    this.sheets.scale.set(pixel * canvas.width, pixel * canvas.height, 1);
    this.applyVisibility();
  }

  async align() {
    const [file] = field("plan-file").files || [];
    field("plan-file").value = "";
    if (file.size > MAX_BYTES) throw new Error("A floor plan has at most 8 MB.");
    const pixels = await askForPixels(file);
    if (!pixels) return "";
    const points = await this.site.page.pointer.ask("Click the same two on the map's floor");
    if (!points) return "";
    const matches = pixels.map((pixel, i) => ({...pixel, point: points[i].toArray()}));
    await this.site.edit({kind: "plan", image: await base64Of(file), matches});
    return "";
  }
}
