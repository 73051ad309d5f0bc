// The page's address holds what it shows, so that a link shows the same.

/**
 * @typedef {object} Address
 * @property {Subject} subject
 * @property {Viewpoint | null} viewpoint Null for one that is fitted to the map.
 * @property {string} mode
 * @property {number} cut Infinite for none.
 */

// As it was last read or written. Any other is the user's, and is about to be read.
let known = "";

/** @returns {Address} What is missing or malformed gets its default. */
export function readAddress() {
  known = location.hash;
  const query = new URLSearchParams(known.slice(1));
  const numbers = (/** @type {string} */ key, /** @type {number} */ count) => {
    const values = (query.get(key) || "none").split(",").map(Number);
    return values.length === count && values.every((v) => Math.abs(v) < 1e8) ? values : null;
  };
  const [eye, target] = [numbers("eye", 3), numbers("target", 3)];
  const [component] = numbers("component", 1) || [0];
  return {
    subject: {map: query.get("map") || "", component: Math.max(Math.floor(component), 0)},
    viewpoint: eye && target && {eye, target},
    mode: query.get("mode") || "color",
    cut: (numbers("cut", 1) || [Infinity])[0],
  };
}

/** @param {Address} address */
export function writeAddress({subject, viewpoint, mode, cut}) {
  const rounded = (/** @type {number[]} */ values) => values.map((v) => +v.toFixed(3)).join();
  const parts = [`map=${encodeURIComponent(subject.map)}`];
  if (subject.component) parts.push(`component=${subject.component}`);
  if (viewpoint) parts.push(`eye=${rounded(viewpoint.eye)}`, `target=${rounded(viewpoint.target)}`);
  if (mode !== "color") parts.push(`mode=${mode}`);
  if (Number.isFinite(cut)) parts.push(`cut=${rounded([cut])}`);
  const hash = `#${parts.join("&")}`;
  if (!subject.map || hash === known || location.hash !== known) return;
  history.replaceState(null, "", hash);
  known = location.hash;
}
