// Pictures go into canvases, since the page's security policy allows no image from a blob.

/**
 * @param {HTMLCanvasElement} canvas It takes the picture's size.
 * @param {Blob} file
 */
export async function drawPicture(canvas, file) {
  const picture = await createImageBitmap(file);
  Object.assign(canvas, {width: picture.width, height: picture.height});
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.fillStyle = "white";
  context.fillRect(0, 0, picture.width, picture.height);
  context.drawImage(picture, 0, 0);
}

/**
 * WebGL 1 has mipmaps only for sides that are powers of two, and three.js would round them down.
 * @param {HTMLCanvasElement} picture
 */
export function stretchedForMipmaps(picture) {
  const MAX_SIDE = 4096;
  const [width, height] = [picture.width, picture.height]
      .map((side) => Math.min(2 ** Math.ceil(Math.log2(side)), MAX_SIDE));
  const canvas = Object.assign(document.createElement("canvas"), {width, height});
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.drawImage(picture, 0, 0, width, height);
  return canvas;
}
