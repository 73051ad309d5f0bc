// These functions make poses of points that were clicked.
import {Quaternion, Vector3} from "./three.js";

/**
 * @param {Three} direction
 * @param {number} less An angle to subtract.
 * @returns {Three} The turn about z from the x axis to the direction.
 */
function headingOf({x, y}, less = 0) {
  return new Quaternion().setFromAxisAngle(new Vector3(0, 0, 1), Math.atan2(y, x) - less);
}

/**
 * @param {Three} origin
 * @param {Three} ahead
 * @returns {Pose} Its z is up, and its x points ahead.
 */
export function levelPose(origin, ahead) {
  return [...origin.toArray(), ...headingOf(ahead.clone().sub(origin)).toArray()];
}

/**
 * @param {Pose} camera
 * @param {Three} place
 * @param {Three} ahead
 * @returns {Pose} The camera with its own height and tilt, above the place and looking ahead.
 */
export function movedCamera(camera, place, ahead) {
  const rotation = new Quaternion().fromArray(camera, 3);
  const sight = new Vector3(0, 0, 1).applyQuaternion(rotation);
  rotation.premultiply(headingOf(ahead.clone().sub(place), Math.atan2(sight.y, sight.x)));
  return [place.x, place.y, camera[2], ...rotation.normalize().toArray()];
}
