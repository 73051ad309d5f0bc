// The page's view of a site: its streams, loops, anchors, floor plan and history. It sends edits.
import {Anchors} from "./anchors.js";
import {call} from "./api.js";
import {button, element, field, fillList, make, report} from "./dom.js";
import {FloorPlan} from "./floor_plan.js";
import {Loops} from "./loops.js";
import {levelPose} from "./poses.js";
import {Streams} from "./streams.js";

const MAX_HISTORY_ROWS = 20;

/** @param {HistoryEntry} entry */
function historyRow({what, who, time, isUndone}) {
  const row = make("li", isUndone ? "undone" : "");
  row.append(make("span", "line", what),
             make("span", "line note", `${new Date(time).toLocaleString()} · ${who}`));
  return row;
}

export class Site {
  /** @param {import("./page.js").Page} page */
  constructor(page) {
    this.page = page;
    this.editCount = 0;
    this.streams = new Streams(this);
    this.loops = new Loops(this);
    this.anchors = new Anchors(this);
    this.floorPlan = new FloorPlan(this);
    element("undo").addEventListener("click", () => this.edit({kind: "undo"}));
    element("erase").addEventListener("click", () =>
      this.edit({kind: "erase", region: page.region.box}));
    element("set-origin").addEventListener("click", async () => {
      const points = await page.pointer.ask("Click the new origin, and then a point on its x axis");
      if (points) this.edit({kind: "origin", pose: levelPose(points[0], points[1])});
    });
  }

  /** This names the component too where the address leaves it to the server. */
  get subject() {
    const {subject, latest} = this.page;
    return latest ? {...subject, component: latest.component} : subject;
  }

  clear() {
    this.streams.clear();
    this.loops.choose(null);
    element("edit-note").textContent = "";
    this.show({mayEdit: false, streams: [], history: [], anchors: [], plan: null});
  }

  async refresh() {
    const {subject} = this.page;
    const {json} = await call("site", subject);
    if (subject === this.page.subject) this.show(json);
  }

  /** @param {SiteDescription} site */
  show({mayEdit, streams, history, anchors, plan}) {
    this.editCount = history.length > 0 ? history[history.length - 1].number : 0;
    document.body.classList.toggle("editing", mayEdit);
    const {component} = this.subject;
    this.streams.show(streams);
    this.anchors.show(anchors.filter((anchor) => anchor.component === component));
    this.floorPlan.show(plan && plan.component === component ? plan : null);
    fillList("history", history.slice(-MAX_HISTORY_ROWS).reverse(), historyRow);
    field("undo").disabled = !history.some((entry) => entry.isUndoable);
  }

  /**
   * Sends an edit, and says how it went.
   * @param {object} request
   */
  edit(request) {
    return report("edit-note", "Editing…", async () => {
      const {json} = await call("edit", {...this.subject, ...request});
      await this.refresh();
      return json.what ? `Done: ${json.what}` : "";
    });
  }

  /**
   * Makes a button that only a page which may edit shows.
   * @param {string} label
   * @param {() => void} action
   */
  editButton(label, action) { return Object.assign(button(label, action), {className: "edits"}); }
}
