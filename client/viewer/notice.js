// Says in one place why the picture is not, or not yet, the whole map.
import {CallError} from "./api.js";
import {counted, element} from "./dom.js";

/**
 * @param {"loading" | "empty" | "ready" | "disconnected" | "failed"} state
 * @param {string} title
 * @param {string} text
 */
export function showNotice(state, title = "", text = "") {
  const notice = element("notice");
  notice.dataset.state = state;
  [title, text].forEach((content, i) => {
    // A screen reader reads out each change.
    if (notice.children[i].textContent !== content) notice.children[i].textContent = content;
  });
}

/** @param {SceneUpdate} update */
export function showProgress({missingBases, bounds}) {
  if (missingBases) showNotice("loading", "Loading", `${counted(missingBases, "submap")} to go`);
  else if (bounds) showNotice("ready");
  else showNotice("empty", "Nothing here yet", "Surfaces appear as soon as a robot maps them.");
}

/** @param {Error} error */
export function showFailure(error) {
  if (error instanceof CallError && error.isDisconnection) {
    showNotice("disconnected", "Disconnected, trying again", error.message);
  } else if (error instanceof CallError && error.status === 404) {
    showNotice("empty", "Waiting for this map", error.message);
  } else {
    showNotice("failed", "The map cannot be shown", error.message);
  }
}
