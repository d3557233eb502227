// Which part of a view is on the stage. A point is [down, across] in CSS pixels from the stage's corner.

// In CSS pixels: the largest that a pixel of the finest grid gets, and the least width at which a long strip starts.
const LARGEST_PIXEL = 64, NARROWEST = 160;

class Camera {
  // `size` is the view's height and width in any one unit.
  constructor(grids, size, onchange) {
    const edges = (axis, end) => grids.map((grid) => toFraction(grid, end * grid.shape[axis], axis));
    this.low = AXES.map((axis) => Math.min(...edges(axis, 0)));
    this.high = AXES.map((axis) => Math.max(...edges(axis, 1)));
    this.whole = AXES.map((axis) => (this.high[axis] - this.low[axis]) * size[axis]);
    this.pixel = size[1] / grids.at(-1).extent[3];
    Object.assign(this, { size, onchange });
  }

  // The view's height and width in CSS pixels.
  get drawn() { return this.size.map((each) => each * this.scale); }
  get middle() { return this.stage.map((each) => each / 2); }
  get isWhole() { return this.scale <= this.least * (1 + 1e-9); }

  placeAt(point) { return point.map((each, axis) => this.fractionAt(each, axis)); }
  fractionAt(offset, axis) { return this.centre[axis] + (offset - this.stage[axis] / 2) / (this.size[axis] * this.scale); }
  offsetOf(fraction, axis) { return (fraction - this.centre[axis]) * this.size[axis] * this.scale + this.stage[axis] / 2; }

  resize(stage) {
    const before = this.least;
    this.stage = stage;
    this.least = Math.min(...AXES.map((axis) => stage[axis] / this.whole[axis]));
    this.most = Math.max(4 * this.least, LARGEST_PIXEL / this.pixel);
    if (before) this.show(this.centre, (this.scale * this.least) / before);
    else this.reset();
  }

  reset() {
    this.show(AXES.map((axis) => (this.low[axis] + this.high[axis]) / 2), NARROWEST / Math.min(...this.whole));
  }

  // The images stay on the stage: centred where they are smaller than it, and else without a gap at its edge.
  show(centre, scale) {
    this.scale = clamp(scale, this.least, this.most);
    this.centre = centre.map((fraction, axis) => {
      const half = Math.min(this.stage[axis] / this.drawn[axis], this.high[axis] - this.low[axis]) / 2;
      return clamp(fraction, this.low[axis] + half, this.high[axis] - half);
    });
    this.onchange();
  }

  // Zooms by a factor, and brings what lies at one point to another.
  move(factor, from = this.middle, to = from) {
    const scale = clamp(this.scale * factor, this.least, this.most);
    this.show(this.placeAt(from).map((fraction, axis) => fraction - (to[axis] - this.middle[axis]) / (this.size[axis] * scale)), scale);
  }

  // Pans just enough to bring a place well onto the stage.
  reveal(place) {
    const point = place.map((fraction, axis) => this.offsetOf(fraction, axis));
    this.move(1, point, point.map((each, axis) => clamp(each, 0.1 * this.stage[axis], 0.9 * this.stage[axis])));
  }
}
