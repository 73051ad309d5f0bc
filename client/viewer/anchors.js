// Anchors and zones are drawn on the stage, listed in the panel, and set with the pointer.
import {element, field, fillList, make} from "./dom.js";
import {discard, makeSegments, setSegments} from "./lines.js";
import {levelPose} from "./poses.js";
import {Vector3} from "./three.js";

// An arrow along x stands for an anchor, and a square for a tag. Each pair is a segment.
const ARROW = [[0, 0], [0.5, 0], [0.5, 0], [0.35, 0.1], [0.5, 0], [0.35, -0.1]];
const SQUARE = [[-0.1, -0.1], [0.1, -0.1], [0.1, 0.1], [-0.1, 0.1]];

/** @param {Anchor} anchor */
function segmentsOf({name, outline, height}) {
  const corners = name.startsWith("tag:") ? SQUARE : outline;
  if (corners.length === 0) return ARROW.map(([x, y]) => new Vector3(x, y, 0));
  return corners.flatMap((a, i) => {
    const b = corners[(i + 1) % corners.length];
    return [[a, 0], [b, 0], [a, 0], [a, height], [a, height], [b, height]]
        .map((end) => new Vector3(...end.flat()));
  });
}

export class Anchors {
  /** @param {import("./site.js").Site} site */
  constructor(site) {
    this.site = site;
    /** @type {{lines: Three, label: HTMLElement}[]} */
    this.markers = [];
    element("set-anchor").addEventListener("click", () => this.setAnchor());
    element("set-zone").addEventListener("click", () => this.setZone());
  }

  /** @param {Anchor[]} anchors */
  show(anchors) {
    if (!fillList("anchors", anchors, (anchor) => this.rowOf(anchor))) return;
    const {stage} = this.site.page;
    for (const {lines, label} of this.markers) {
      discard(lines);
      stage.removeLabel(label);
    }
    this.markers = anchors.map((anchor) => {
      const lines = makeSegments(anchor.keepOut ? "#f2665e" : "#5ee0f2");
      setSegments(lines, segmentsOf(anchor));
      lines.position.fromArray(anchor.pose);
      lines.quaternion.fromArray(anchor.pose, 3);
      stage.scene.add(lines);
      const label = Object.assign(stage.addLabel(lines.position), {textContent: anchor.name});
      return {lines, label};
    });
    stage.invalidate();
  }

  /** @param {Anchor} anchor */
  rowOf({name, pose, keepOut}) {
    const place = pose.slice(0, 3).map((metres) => metres.toFixed(2)).join(" ");
    const row = make("li");
    row.append(make("span", "name", name), make("span", "note", keepOut ? "keep out" : place),
               this.site.editButton("Delete", () => this.site.edit({kind: "deleteAnchor", name})));
    return row;
  }

  async setAnchor() {
    if (!field("anchor-name").reportValidity()) return;
    const points = await this.site.page.pointer.ask("Click its place, and then a point ahead");
    if (points) this.send({pose: levelPose(points[0], points[1])});
  }

  async setZone() {
    if (!field("anchor-name").reportValidity()) return;
    const corners = await this.site.page.pointer.ask("Click its corners, then Enter", Infinity);
    if (!corners || corners.length === 0) return;
    const [first] = corners;
    this.send({
      pose: [...first.toArray(), 0, 0, 0, 1],
      outline: corners.map(({x, y}) => [x - first.x, y - first.y]),
      keepOut: field("keep-out").checked,
    });
  }

  /** @param {object} anchor */
  send(anchor) { this.site.edit({kind: "setAnchor", name: field("anchor-name").value, ...anchor}); }
}
