// Shows one map at a time: ties the feed, the stage and the panel together.
import {readAddress, writeAddress} from "./address.js";
import {describeMap, listMaps} from "./catalogue.js";
import {counted, element, field, megabytes} from "./dom.js";
import {startFeed} from "./feed.js";
import {Look} from "./look.js";
import {showFailure, showNotice, showProgress} from "./notice.js";
import {Pointer} from "./pointer.js";
import {Region} from "./region.js";
import {Robots} from "./robots.js";
import {Ruler} from "./ruler.js";
import {Site} from "./site.js";
import {openSliceOfLasers, Slice} from "./slice.js";
import {Stage} from "./stage.js";
import {Submaps} from "./submaps.js";
import {MODES, Surfaces} from "./surface.js";
import {Vector3} from "./three.js";
import {Trails} from "./trails.js";

export const SLANTED = [-0.45, -0.75, 0.85];
// Not quite straight down, so that x still points right.
export const FROM_ABOVE = [0, -1e-3, 1];
const CELL_PX = 3;

export class Page {
  constructor() {
    this.stage = new Stage();
    this.surfaces = new Surfaces();
    this.submaps = new Submaps(this.stage, this.surfaces);
    this.trails = new Trails(this.stage, this.submaps);
    this.robots = new Robots(this.stage);
    this.region = new Region(this.stage);
    this.ruler = new Ruler(this.stage);
    this.slice = new Slice(this.stage);
    this.look = new Look(() => this.applyLook());
    this.pointer = new Pointer(this);
    this.site = new Site(this);
    /** @type {Subject} */
    this.subject = {map: "", component: 0};
    /** @type {SceneUpdate | null} */
    this.latest = null;
    /** @type {MapDescription | null} */
    this.description = null;
    /** @type {Point | null} Until the user takes the camera, it keeps the map in view from here. */
    this.fitDirection = SLANTED;
    /** @type {Box | null} */
    this.fitted = null;
    this.stopFeed = () => {};
    this.stage.controls.addEventListener("start", () => this.fitDirection = null);
  }

  get shownRegion() { return field("only-region").checked ? this.region.box : null; }
  get band() { return [+field("band-min").value, +field("band-max").value]; }

  followAddress() {
    const {subject, viewpoint, mode, cut} = readAddress();
    const {map, component} = this.subject;
    if (subject.map !== map || subject.component !== component) this.open(subject);
    viewpoint ? this.goTo(viewpoint, false) : this.fit(SLANTED);
    Object.assign(this.look, {mode, cut}).showCut();
    this.applyLook();
  }

  saveAddress() {
    const {subject, look: {mode, cut}} = this;
    const viewpoint = this.fitDirection === SLANTED ? null : this.stage.viewpoint;
    writeAddress({subject, viewpoint, mode, cut});
  }

  /** @param {Subject} subject */
  open(subject) {
    this.stopFeed();
    Object.assign(this, {subject, latest: null, description: null, fitted: null});
    this.submaps.clear();
    this.trails.setLoops([]);
    this.robots.show([], 0);
    this.ruler.show([]);
    this.region.clear();
    this.pointer.choose(null);
    this.site.clear();
    element("facts").textContent = "";
    document.title = subject.map ? `${subject.map} · voxhub` : "voxhub";
    showNotice("loading", "Loading");
    if (!subject.map) return;
    this.stopFeed = startFeed(subject, {
      outlook: () => ({
        eye: this.fitDirection && !this.fitted ? null : this.stage.viewpoint.eye,
        cellAngle: CELL_PX / this.stage.focalLength,
        budget: 1e6 * +field("budget").value,
        region: this.shownRegion,
        loops: field("show-loops").checked,
        // A fused submap lacks what an older one shows, which may be hidden.
        fused: this.submaps.hiddenStreams.size === 0,
      }),
      onUpdate: (update, bytes, first) => this.take(update, bytes, first),
      onFailure: (error) => {
        this.robots.show([], 0);
        showFailure(error);
      },
    });
  }

  /** The list of maps, and what changes slowly of the one that is shown. */
  async refreshCatalogue() {
    const {subject} = this;
    try {
      const map = await listMaps(subject.map);
      if (subject !== this.subject) return;
      if (!map) return showNotice("empty", "No maps yet", "One appears when a robot connects.");
      if (!subject.map) return this.open({map, component: 0});
      const description = await describeMap(map, this.latest ? this.latest.component : 0);
      if (subject !== this.subject) return;
      if (!this.description) this.stage.invalidate();
      if (!this.description?.trajectories.length) openSliceOfLasers(description);
      this.robots.described = description.trajectories;
      this.description = description;
      this.surfaces.uniforms.voxelSize.value = description.voxelSize;
      await this.site.refresh();
    } catch (error) {
      if (!this.subject.map) showFailure(/** @type {Error} */ (error));  // Or the feed does.
    }
  }

  /**
   * @param {SceneUpdate} update
   * @param {Uint8Array} bytes
   * @param {boolean} first
   */
  take(update, bytes, first) {
    if (first) this.submaps.clear();
    if (first) this.refreshCatalogue();
    this.latest = update;
    this.submaps.apply(update, bytes);
    this.robots.show(update.robots, update.component);
    if (update.loopEnds) this.trails.setLoops(update.loopEnds);
    if (update.bounds) this.followBounds(update.bounds);
    showProgress(update);

    const {submaps: {all, triangles, bytes: held}, description} = this;
    const facts = [counted(all.size, "submap"), counted(triangles, "triangle"), megabytes(held)];
    if (description) facts.splice(1, 0, counted(description.loops, "loop"));
    element("facts").textContent = (update.more ? "refining · " : "") + facts.join(" · ");
  }

  /** @param {Box} bounds */
  followBounds(bounds) {
    const MIN_CHANGE = 0.04;
    const [low, high] = bounds.map((corner) => new Vector3(...corner));
    const size = low.distanceTo(high);
    this.stage.reach = size + low.distanceTo(this.stage.controls.target);
    if (!this.shownRegion) this.region.bounds = bounds;
    this.look.setRange(bounds);
    this.setHeights();
    const isStale = !this.fitted || this.fitted.some((corner, i) =>
      new Vector3(...corner).distanceTo([low, high][i]) > MIN_CHANGE * size);
    if (this.fitDirection && isStale) this.fit(this.fitDirection);
  }

  setHeights() {
    if (!this.latest || !this.latest.bounds) return;
    const [low, high] = this.latest.bounds.map((corner) => corner[2]);
    const top = Math.max(Math.min(high, this.look.cut), low + 0.1);
    this.surfaces.uniforms.heights.value.set(low, top);
  }

  /** @param {Point} direction */
  fit(direction) {
    this.fitDirection = direction;
    if (!this.latest || !this.latest.bounds) return;
    const box = this.shownRegion || this.latest.bounds;
    this.stage.goTo(this.stage.framing(box, direction), this.fitted !== null);
    this.fitted = this.latest.bounds;
  }

  /**
   * @param {Viewpoint} viewpoint
   * @param {boolean} glide
   */
  goTo(viewpoint, glide) {
    this.fitDirection = null;
    this.stage.goTo(viewpoint, glide);
  }

  applyLook() {
    this.surfaces.uniforms.mode.value = MODES.indexOf(this.look.mode);
    this.surfaces.clip(this.shownRegion, this.look.cut);
    this.setHeights();
    this.submaps.showBoxes(field("show-submaps").checked);
    this.trails.ways.visible = field("show-trails").checked;
    this.trails.loops.visible = field("show-loops").checked;
    this.stage.invalidate();
  }
}
