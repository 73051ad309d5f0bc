// The panel lists the loops that fit worst. A card shows the two keyframes of one.
import {call} from "./api.js";
import {button, counted, element, fillList, make} from "./dom.js";
import {makeDots, setSegments} from "./lines.js";
import {drawPicture} from "./pictures.js";
import {Vector3} from "./three.js";

const MAX_ROWS = 100;

/** @param {Loop} loop */
function residualOf({metres, radians}) {
  return `${(100 * metres).toFixed(1)} cm, ${(radians * 180 / Math.PI).toFixed(2)}°`;
}

export class Loops {
  /** @param {import("./site.js").Site} site */
  constructor(site) {
    this.site = site;
    /** @type {Loop | null} */
    this.chosen = null;
    this.ends = makeDots("#ffffff");
    site.page.stage.scene.add(this.ends);
    element("close-loop").addEventListener("click", () => this.choose(null));
    element("reject-loop").addEventListener("click", () => {
      if (this.chosen) site.edit({kind: "rejectLoop", loop: this.chosen.name});
      this.choose(null);
    });
  }

  /** @param {Subject} subject */
  async refresh(subject) {
    /** @type {Loop[]} */
    const loops = (await call("loops", subject)).json.loops;
    fillList("loops", loops.slice(0, MAX_ROWS), (loop) => {
      const row = make("li");
      row.append(button(loop.name, () => this.choose(loop)),
                 make("span", "note", residualOf(loop)));
      return row;
    });
    return counted(loops.length, "loop") + (loops.length > 1 ? ", the worst fit first." : ".");
  }

  /** @param {Loop | null} loop */
  choose(loop) {
    this.chosen = loop;
    element("loop-card").hidden = !loop;
    setSegments(this.ends, loop ? loop.ends.map(({point}) => new Vector3(...point)) : []);
    this.site.page.stage.invalidate();
    if (!loop) return;
    element("loop-facts").textContent =
        `Loop ${loop.name} is off by ${residualOf(loop)}; χ² is ${loop.chiSquare.toFixed(1)}`;
    element("loop-pictures").replaceChildren(...loop.ends.map((end) => this.figureOf(end)));
  }

  /** @param {LoopEnd} end */
  figureOf({trajectory, frame}) {
    const canvas = document.createElement("canvas");
    const caption = make("figcaption", "note");
    call("picture", {...this.site.subject, trajectory, frame})
        .then(({bytes}) => drawPicture(canvas, new Blob([bytes])))
        .then(() => `Stream ${trajectory}, frame ${frame}`, (error) => error.message)
        .then((text) => caption.textContent = text);
    const figure = make("figure");
    figure.append(canvas, caption);
    return figure;
  }
}
