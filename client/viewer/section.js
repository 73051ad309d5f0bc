// A section of the panel that shows something of the server's for as long as it is open.
import {pause} from "./api.js";
import {element, report} from "./dom.js";

/**
 * Runs `refresh` once the request has changed and come to rest. One runs at a time, and the server
 * gets as long a rest as it worked.
 * @param {string} name Of the elements NAME-section and NAME-note.
 * @param {() => object} request
 * @param {(request: any) => Promise<string>} refresh Returns the note.
 * @param {() => number} revision Rises when the map changes, which counts too.
 */
export async function keepFresh(name, request, refresh, revision) {
  const POLL_MS = 200;
  const section = /** @type {HTMLDetailsElement} */ (element(`${name}-section`));
  let [seen, shown, shownRevision] = ["", "", 0];
  for (;; await pause(POLL_MS)) {
    if (!section.open) shown = "";
    const wanted = JSON.stringify(request());
    const atRest = wanted === seen;
    seen = wanted;
    if (!section.open || !atRest || (wanted === shown && revision() === shownRevision)) continue;
    const start = performance.now();
    shownRevision = revision();
    await report(`${name}-note`, wanted === shown ? "" : "Asking the server…",
                 () => refresh(JSON.parse(wanted)));
    shown = wanted;
    await pause(performance.now() - start);
  }
}
