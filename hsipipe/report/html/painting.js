// Draws on canvases as large as the stage, so neither the zoom nor the size of a scene costs memory.

const NO_DATA = "#e2e2e2";

// Clears a canvas, at the screen's own resolution. Returns its pen, and its pixels per CSS pixel down and across.
function freshPen(canvas, camera) {
  const size = camera.stage.map((each) => Math.max(1, Math.round(each * devicePixelRatio)));
  [canvas.height, canvas.width] = size;
  return [canvas.getContext("2d"), size.map((each, axis) => each / camera.stage[axis])];
}

const classKey = (name, colour) => `${colour} ${name}`;

// Returns each label's four bytes of colour as one number. Hidden classes are clear.
function paletteOf({ names, colours }, hidden) {
  const bytes = [NO_DATA, ...colours].flatMap((colour, label) => [
    ...[1, 3, 5].map((k) => parseInt(colour.slice(k, k + 2), 16)),
    hidden.has(classKey(names[label - 1], colour)) ? 0 : 255,
  ]);
  return new Uint32Array(Uint8Array.from(bytes).buffer);
}

// A class map is drawn from its labels, so it shows just what a click reads.
function paintClasses(pen, ratio, camera, field, hidden) {
  const { height, width } = pen.canvas, picture = pen.createImageData(width, height);
  const [rows, columns] = [height, width].map((length, axis) => Int32Array.from({ length }, (_, k) => {
    const index = Math.floor(toPixels(field, camera.fractionAt((k + 0.5) / ratio[axis], axis), axis));
    return index >= 0 && index < field.shape[axis] ? nearestHeld(field, index, axis) : -1;
  }));
  const pixels = new Uint32Array(picture.data.buffer), palette = paletteOf(field, hidden);
  const { codes } = field.values, stride = heldShape(field)[1];
  for (let y = 0; y < height; y++) {
    if (rows[y] < 0) continue;
    for (let x = 0; x < width; x++) {
      if (columns[x] < 0) continue;
      const label = codes[rows[y] * stride + columns[x]];
      pixels[y * width + x] = palette[label < palette.length ? label : 0];
    }
  }
  pen.putImageData(picture, 0, 0);
}

// Only the part on the stage is drawn, since browsers misplace the pixels of a hugely enlarged picture.
function paintPicture(pen, ratio, camera, layer) {
  const [y, x] = [layer.picture.naturalHeight, layer.picture.naturalWidth].map((count, axis) => {
    const [near, far] = [0, layer.shape[axis]].map((edge) => ratio[axis] * camera.offsetOf(toFraction(layer, edge, axis), axis));
    const step = (far - near) / count, first = clamp(Math.floor(-near / step), 0, count);
    const length = clamp(Math.ceil((ratio[axis] * camera.stage[axis] - near) / step), 0, count) - first;
    return { first, length, step, at: near + first * step };
  });
  pen.imageSmoothingEnabled = x.step < 1;
  pen.drawImage(layer.picture, x.first, y.first, x.length, y.length, x.at, y.at, x.length * x.step, y.length * y.step);
}

function paintLayer(canvas, camera, layer, hidden) {
  const [pen, ratio] = freshPen(canvas, camera);
  if (layer.classes) paintClasses(pen, ratio, camera, layer.classes, hidden);
  else paintPicture(pen, ratio, camera, layer);
}

// In CSS pixels: the radius of the marker, and the thickness of the bars that tell which part is on the stage.
const RING = 7, TRACK = 4;

// Marks the picked pixel of each grid: with its outline where that can be seen, and else with a ring.
function paintMarks(canvas, camera, grids, place) {
  const [pen, ratio] = freshPen(canvas, camera);
  pen.scale(ratio[1], ratio[0]);
  grids.filter((each) => covers(each, place)).forEach((grid, k) => {
    const [[top, bottom], [left, right]] = pixelAt(grid, place).map((index, axis) =>
      [index, index + 1].map((edge) => camera.offsetOf(toFraction(grid, edge, axis), axis)));
    if (right - left > RING) return pen.rect(left, top, right - left, bottom - top);
    if (!k) pen.arc((left + right) / 2, (top + bottom) / 2, RING, 0, 2 * Math.PI);
  });
  for (const [strokeStyle, lineWidth] of [["#000", 4], ["#fff", 2]]) Object.assign(pen, { strokeStyle, lineWidth }).stroke();
  pen.beginPath();
  for (const axis of AXES) {
    const [near, far] = [camera.low, camera.high].map((edge) => camera.offsetOf(edge[axis], axis));
    const room = camera.stage[axis], length = Math.max(2 * TRACK, room ** 2 / (far - near)), side = camera.stage[1 - axis] - TRACK - 1;
    if (length >= room - 1) continue;
    const start = (-near / (far - near - room)) * (room - length);
    pen.rect(...(axis ? [start, side, length, TRACK] : [side, start, TRACK, length]));
  }
  pen.stroke();
  pen.fill();
}
