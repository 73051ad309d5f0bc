// Asks for the next update when it has dealt with the last, so a slow page only gets fewer. After
// any failure it starts afresh.
import {CallError, call, pause} from "./api.js";

const REST_MS = 80;
const RETRY_MS = 700;

/**
 * @typedef {object} FeedListener
 * @property {() => object} outlook What goes into the next request.
 * @property {(update: SceneUpdate, bytes: Uint8Array, first: boolean) => void} onUpdate
 * @property {(error: Error) => void} onFailure
 */

/**
 * @param {Subject} subject
 * @param {FeedListener} listener
 * @returns {() => void} Stops it.
 */
export function startFeed(subject, listener) {
  const session = crypto.getRandomValues(new Uint32Array(4)).join("-");
  let stopped = false;
  (async () => {
    for (let first = true; !stopped;) {
      try {
        const request = {...subject, ...listener.outlook(), session, first};
        const {json, bytes} = await call("scene", request);
        if (stopped) return;
        listener.onUpdate(json, bytes, first);
        first = false;
        await pause(json.more ? 0 : REST_MS);
      } catch (error) {
        first = true;
        if (stopped || (error instanceof CallError && error.status === 410)) continue;
        listener.onFailure(/** @type {Error} */ (error));
        await pause(RETRY_MS);
      }
    }
  })();
  return () => { stopped = true; };
}
