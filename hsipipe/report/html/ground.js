// Coordinates, distances and north, from what ground.py wrote.

const DEGREES = 180 / Math.PI, FOOT = 0.3048, MILE = 5280;
// The part of a view over which the ground counts as flat.
const NUDGE = 1e-3;

const dot = (a, b) => a.reduce((sum, each, k) => sum + each * b[k], 0);
const mapPoint = ({ affine }, place) => affine.map((terms) => dot(terms, [1, ...place]));

function geocentric({ series }, place) {
  const [down, across] = place.map((fraction) => {
    const terms = [1, 2 * fraction - 1];
    while (terms.length < series[0].length) terms.push(2 * terms[1] * terms.at(-1) - terms.at(-2));
    return terms;
  });
  return series.map((table) => dot(table.map((row) => dot(row, across)), down));
}

// Returns longitude and latitude in radians.
function anglesOf(globe, place) {
  const [x, y, z] = geocentric(globe, place);
  return [Math.atan2(y, x), Math.atan2(z, globe.squash * Math.hypot(x, y))];
}

// Returns the metres east and north that a whole view down, and one across, would cover as it runs at a place.
// Returns nothing if the ground has no known size.
function stepsAt(ground, place) {
  if (!ground?.globe) return ground?.metres && AXES.map((axis) => ground.affine.map((terms) => terms[axis + 1] * ground.metres));
  const { sin, cos } = Math, [lon, lat] = anglesOf(ground.globe, place), here = geocentric(ground.globe, place);
  const compass = [[-sin(lon), cos(lon), 0], [-sin(lat) * cos(lon), -sin(lat) * sin(lon), cos(lat)]];
  return AXES.map((axis) => {
    const there = geocentric(ground.globe, place.map((fraction, k) => fraction + (k === axis ? NUDGE : 0)));
    return compass.map((direction) => dot(there.map((metres, k) => metres - here[k]), direction) / NUDGE);
  });
}

// Returns the view's height and width at a place: in metres, or else in the pixels of a grid.
const sizeAt = (ground, place, grid) => stepsAt(ground, place)?.map((step) => Math.hypot(...step)) ?? grid.extent.slice(2);

// Returns a place's coordinates, in enough digits for a tenth of a grid's pixel.
function coordinates(ground, place, grid) {
  const digits = (pixel) => clamp(Math.ceil(1 - Math.log10(pixel)), 0, 10);
  const pixel = Math.hypot(...ground.affine.map((terms) => terms[2])) / grid.extent[3];
  const [x, y] = mapPoint(ground, place).map((value) => value.toFixed(digits(pixel)));
  if (!ground.globe || !ground.metres) return `${ground.metres ? "x" : "longitude"} ${x}, ${ground.metres ? "y" : "latitude"} ${y}`;
  const degrees = (DEGREES * pixel * ground.metres) / Math.hypot(...geocentric(ground.globe, place));
  const [lon, lat] = anglesOf(ground.globe, place).map((angle) => (angle * DEGREES).toFixed(digits(degrees)));
  return `x ${x}, y ${y} · longitude ${lon}°, latitude ${lat}°`;
}

const systemsOf = ({ title, globe, metres }) => (globe && metres ? `x and y in ${title}; longitude and latitude in ${globe.title}.` : `Coordinates in ${title}.`);

function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((each) => each * power <= value) ?? 1);
}

// Returns the words and the width of the longest round bar, of at most a fraction of the view's width.
function scaleBar(ground, place, grid, most) {
  const width = sizeAt(ground, place, grid)[1];
  const pixels = [[`px of ${grid.shape.join(" × ")}`, 1]];
  const units = !stepsAt(ground, place) ? pixels : ground.feet ? [["mi", MILE * FOOT], ["ft", FOOT]] : [["km", 1000], ["m", 1]];
  const [unit, size] = units.find(([, each]) => each <= most * width) ?? units.at(-1);
  const length = roundDown((most * width) / size);
  return { words: `${number(length)} ${unit}`, fraction: (length * size) / width };
}

// Returns north in degrees clockwise from the top of a view drawn at this size, and whether the view is mirrored.
function northAt(ground, place, [height, width]) {
  const steps = stepsAt(ground, place);
  if (!steps) return null;
  const [down, across] = steps, turn = across[0] * down[1] - down[0] * across[1];
  return { angle: DEGREES * Math.atan2((-down[0] * width) / turn, (-across[0] * height) / turn), mirrored: turn > 0 };
}
