// Finds pixels and their values. A place is [down, across] in fractions of the view. A grid has a `shape`, and an
// `extent`: the view's top, left, height and width in its pixels. A field is a grid with values, which it holds
// for every pixel, or only where the rows and columns of its `lattice` cross.

const AXES = [0, 1];

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

const toPixels = ({ extent }, fraction, axis) => extent[axis] + fraction * extent[axis + 2];
const toFraction = ({ extent }, pixels, axis) => (pixels - extent[axis]) / extent[axis + 2];

const pixelAt = (grid, place) => place.map((fraction, axis) => Math.floor(toPixels(grid, fraction, axis)));
const centreOf = (grid, pixel) => pixel.map((index, axis) => toFraction(grid, index + 0.5, axis));
const covers = (grid, place) => pixelAt(grid, place).every((index, axis) => index >= 0 && index < grid.shape[axis]);
const isAt = (reading, place) => String(pixelAt(reading, place)) === String([reading.row, reading.column]);

const heldShape = (field) => field.lattice?.map((each) => each.length) ?? field.shape;
const thinnedTo = (held, shape) => `thinned to ${held.join(" × ")} of ${shape.join(" × ")} pixels`;

// Returns which of a field's rows or columns is nearest to one of its grid.
function nearestHeld(field, index, axis) {
  const positions = field.lattice?.[axis];
  if (!positions) return clamp(index, 0, field.shape[axis] - 1);
  let low = 0, high = positions.length - 1;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (positions[middle] + positions[middle + 1] < 2 * index) low = middle + 1;
    else high = middle;
  }
  return low;
}

// Returns the values that a field holds nearest to a place, with the row and column that they belong to.
function read(field, place) {
  const cell = pixelAt(field, place).map((index, axis) => nearestHeld(field, index, axis));
  const [row, column] = cell.map((index, axis) => field.lattice?.[axis][index] ?? index);
  const item = cell[0] * heldShape(field)[1] + cell[1];
  return { ...field, field, row, column, item, values: field.values(item) };
}

// Returns a view's different grids, the coarsest first.
function gridsOf(view) {
  const grids = new Map(view.layers.map(({ shape, extent }) => [String([shape, extent]), { shape, extent }]));
  return [...grids.values()].sort((a, b) => a.extent[3] - b.extent[3]);
}
