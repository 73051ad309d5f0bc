// Starts the page, and binds its controls.
import {pause} from "./api.js";
import {element, field} from "./dom.js";
import {download} from "./download.js";
import {showNotice} from "./notice.js";
import {FROM_ABOVE, Page, SLANTED} from "./page.js";
import {keepFresh} from "./section.js";
import {cameraOf, showServerView} from "./server_view.js";

const CATALOGUE_MS = 2000;

function makePage() {
  try {
    return new Page();
  } catch (error) {
    showNotice("failed", "This page needs WebGL", /** @type {Error} */ (error).message);
    throw error;
  }
}

export const page = makePage();

/** @param {Subject} subject */
function choose(subject) {
  page.open(subject);
  page.look.cut = Infinity;
  page.fit(SLANTED);
  page.applyLook();
}

/** @type {[string, string, () => void][]} */
const bindings = [
  ["maps", "change", () => choose({map: field("maps").value, component: 0})],
  ["components", "change", () => choose({...page.subject, component: +field("components").value})],
  ["fit", "click", () => page.fit(SLANTED)],
  ["top", "click", () => page.fit(FROM_ABOVE)],
  ["clear-region", "click", () => {
    page.region.clear();
    page.applyLook();
  }],
  ["download", "click", () => download(page.subject, page.region.box, page.band)],
  ["slice-section", "toggle", () => {
    page.slice.sheet.visible = element("slice-section").hasAttribute("open");
    page.stage.invalidate();
  }],
];
for (const [id, event, action] of bindings) element(id).addEventListener(event, action);

window.addEventListener("keydown", (event) => {
  const id = new Map([["f", "fit"], ["t", "top"], ["m", "measure"]]).get(event.key);
  const isTyping = event.ctrlKey || event.metaKey ||
      (event.target instanceof Element && event.target.matches("select, [type=text]"));
  if (id && !isTyping) element(id).click();
});
window.addEventListener("hashchange", () => page.followAddress());

const revision = () => page.submaps.revision;
keepFresh("slice", () => ({...page.subject, band: page.band, region: page.region.box}),
          (request) => page.slice.refresh(request), revision);
keepFresh("view", () => ({...page.subject, ...cameraOf(page.stage)}), showServerView, revision);
keepFresh("loops", () => ({...page.site.subject, edits: page.site.editCount}),
          (subject) => page.site.loops.refresh(subject), revision);

page.followAddress();
setInterval(() => page.saveAddress(), 300);
(async () => {
  for (;; await pause(CATALOGUE_MS)) await page.refreshCatalogue();
})();
