// The server's maps, and the parts of the one that is shown.
import {call} from "./api.js";
import {field, fillSelect} from "./dom.js";

/**
 * Fills the list of maps.
 * @param {string} shown
 * @returns {Promise<string>} The one to show if none is, or "" if there is none.
 */
export async function listMaps(shown) {
  /** @type {{maps: string[], first: string}} */
  const {maps, first} = (await call("maps", {})).json;
  const chosen = shown || first || maps[0] || "";
  const names = chosen && !maps.includes(chosen) ? [chosen, ...maps] : maps;
  fillSelect("maps", names.map((name) => [name, name]), chosen);
  return chosen;
}

/**
 * Fills the list of parts, which is hidden unless there are several.
 * @param {string} map
 * @param {number} component The one that is shown.
 */
export async function describeMap(map, component) {
  /** @type {MapDescription} */
  const description = (await call("describe", {map})).json;
  /** @type {Map<number, Set<string>>} */
  const robots = new Map();
  for (const t of description.trajectories.filter(({keyframes}) => keyframes > 0)) {
    robots.set(t.component, (robots.get(t.component) || new Set()).add(t.robot));
  }
  const options = [...robots].map(([id, names]) =>
    [`${id}`, `Part ${id}: ${[...names].join(", ")}`]);
  fillSelect("components", options, `${component}`);
  field("components").hidden = robots.size < 2;
  return description;
}
