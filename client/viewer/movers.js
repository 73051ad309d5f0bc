// What a robot's camera sees moving, as a small picture.
import {make} from "./dom.js";

// A few cells flicker in any scene.
const MIN_SHARE = 0.01;
const MOVING = [255, 138, 61, 255];

/**
 * @param {LiveRobot} robot
 * @returns {HTMLElement[]} Empty while nothing moves.
 */
export function showMovers({movers, movingShare}) {
  if (!movers || movingShare < MIN_SHARE) return [];
  const {width, height, runs} = movers;
  const image = new ImageData(width, height);
  let cell = 0;
  runs.forEach((length, run) => {
    for (const end = cell + length; cell < end; ++cell) {
      if (run % 2 === 1) image.data.set(MOVING, 4 * cell);
    }
  });
  const canvas = Object.assign(document.createElement("canvas"), {width, height});
  canvas.getContext("2d")?.putImageData(image, 0, 0);
  const figure = make("figure", "movers");
  figure.append(canvas, make("figcaption", "", `${(100 * movingShare).toFixed(0)}% moves`));
  return [figure];
}
