// The panel lists the streams that made the map. Each can be hidden, inspected and edited.
import {call} from "./api.js";
import {button, counted, fillList, make, report} from "./dom.js";
import {colorOf} from "./lines.js";
import {movedCamera} from "./poses.js";
import {States} from "./states.js";

const STANDINGS = ["", "quarantined", "accepted", "dropped"];

/** @param {Stream} stream */
function factsOf({started, seconds, frames, odometryOnly, lost, isUpdate}) {
  const date = new Date(started).toLocaleString();
  if (isUpdate) return `${date} · an update of ${counted(frames, "keyframe")}`;
  return `${date} · ${seconds.toFixed(0)} s · ${counted(frames, "frame")}, ` +
      `${odometryOnly} by odometry only, ${lost} lost`;
}

export class Streams {
  /** @param {import("./site.js").Site} site */
  constructor(site) {
    this.site = site;
    this.states = new States(site.page.stage, site.page.pointer);
    /** @type {Set<number>} */
    this.hidden = new Set();
  }

  clear() {
    this.hidden.clear();
    this.site.page.submaps.hideStreams(this.hidden);
    this.states.show(0, []);
  }

  /** @param {Stream[]} streams */
  show(streams) {
    const {component} = this.site.subject;
    const rows = streams.map((stream) => ({...stream, isHere: stream.component === component}));
    fillList("streams", rows.reverse(), (stream) => this.rowOf(stream));
  }

  /** @param {Stream & {isHere: boolean}} stream */
  rowOf(stream) {
    const {id, robot, isHere, warnings} = stream;
    const {site} = this;
    const standing = STANDINGS[stream.standing];
    const label = make("label", "name");
    const box = Object.assign(document.createElement("input"),
                              {type: "checkbox", checked: !this.hidden.has(id), disabled: !isHere});
    box.style.accentColor = colorOf(id);
    box.addEventListener("change", () => {
      box.checked ? this.hidden.delete(id) : this.hidden.add(id);
      site.page.submaps.hideStreams(this.hidden);
    });
    label.append(box, `${id} ${robot}`);
    const row = make("li");
    row.append(label, make("span", "standing", standing || (isHere ? "" : "apart")),
               make("span", "line note", factsOf(stream)),
               ...warnings.map((warning) => make("span", "line warning", warning)));
    if (standing === "dropped") return row;
    const edit = (/** @type {string} */ kind) => () => site.edit({kind, trajectory: id});
    if (isHere) row.append(button("States", () => this.toggleStates(id)));
    if (standing === "quarantined") row.append(site.editButton("Accept", edit("accept")));
    else row.append(site.editButton(isHere ? "Add loop" : "Join", () => this.addLoop(id)));
    row.append(site.editButton("Drop", edit("drop")));
    return row;
  }

  /**
   * @param {number} trajectory
   * @returns {Promise<FrameState[]>}
   */
  async readStates(trajectory) {
    return (await call("states", {...this.site.subject, trajectory})).json.frames;
  }

  /** @param {number} trajectory */
  toggleStates(trajectory) {
    if (this.states.trajectory === trajectory) return this.states.show(0, []);
    report("streams-note", "", async () => {
      this.states.show(trajectory, await this.readStates(trajectory));
      return "Green is tracking, amber is odometry only, and red is lost. Click it for the reason.";
    });
  }

  /**
   * It places the frame that was clicked, or else the stream's first.
   * @param {number} trajectory
   */
  addLoop(trajectory) {
    report("streams-note", "", async () => {
      const clicked = this.states.trajectory === trajectory && this.states.chosen;
      const [frame, , , camera] = clicked || (await this.readStates(trajectory))[0];
      const points = await this.site.page.pointer.ask(
          `Click where the camera was at frame ${frame}, and then what it looked at`);
      if (!points) return "";
      const pose = movedCamera(camera, points[0], points[1]);
      await this.site.edit({kind: "addLoop", trajectory, frame, pose});
      this.states.show(0, []);
      return "";
    });
  }
}
