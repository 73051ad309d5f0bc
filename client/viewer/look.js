// The controls of how the map looks.
import {element, field} from "./dom.js";
import {MODES} from "./surface.js";

export class Look {
  /** @param {() => void} onChange */
  constructor(onChange) {
    /** @type {HTMLInputElement[]} */
    this.radios = Array.from(document.querySelectorAll("input[name=mode]"));
    /** The height above which nothing is drawn. */
    this.cut = Infinity;
    const slider = field("cut");
    slider.addEventListener("input", () => {
      this.cut = +slider.value < +slider.max - 1e-3 ? +slider.value : Infinity;
      this.showCut();
    });
    element("panel").addEventListener("input", onChange);
  }

  get mode() { return MODES[this.radios.findIndex((radio) => radio.checked)]; }
  set mode(mode) { this.radios[Math.max(MODES.indexOf(mode), 0)].checked = true; }

  /** @param {Box} bounds Of the map. */
  setRange([low, high]) {
    const range = {min: low[2].toFixed(1), max: (high[2] + 0.1).toFixed(1)};
    const slider = field("cut");
    if (slider.min !== range.min || slider.max !== range.max) Object.assign(slider, range);
    this.showCut();
  }

  showCut() {
    const slider = field("cut");
    const value = Math.min(this.cut, +slider.max);
    if (+slider.value !== value) slider.value = `${value}`;
    element("cut-value").textContent = this.cut < Infinity ? `${this.cut.toFixed(1)} m` : "off";
  }
}
