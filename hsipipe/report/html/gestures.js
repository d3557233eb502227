// Turns the mouse, fingers and keys into moves of the camera and picks.

const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
const ZOOM_STEP = 2, ZOOM_KEYS = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP, _: 1 / ZOOM_STEP };
// In CSS pixels: what a key pans, what a click may slip, and what the wheel scrolls to zoom by a step.
const PAN_STEP = 80, SLIP = 5, WHEEL_STEP = 240;
// The CSS pixels in a wheel's pixel, line and page. A touchpad's pinch comes as a wheel with Ctrl, in small steps.
const WHEEL_UNITS = [1, 40, 400], PINCH_GAIN = 4;
// The wheel goes on scrolling the page over a map, until it has rested this many milliseconds.
const REST = 300;

let lastScroll = -Infinity;
addEventListener("scroll", (event) => (lastScroll = event.timeStamp));

function pointOf(event, stage) {
  const box = stage.getBoundingClientRect();
  return [event.clientY - box.top, event.clientX - box.left];
}

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

function listenToPointers(stage, camera, { pick, hover }) {
  const held = new Map();
  let start, dragged;
  function grip() {
    const [first, second = first] = held.values();
    return { middle: AXES.map((axis) => (first[axis] + second[axis]) / 2), span: distance(first, second) };
  }
  stage.onpointerdown = (event) => {
    if (event.button) return;
    held.set(event.pointerId, (start = pointOf(event, stage)));
    dragged = held.size > 1;
    stage.setPointerCapture(event.pointerId);
  };
  stage.onpointermove = (event) => {
    const point = pointOf(event, stage);
    hover(point);
    if (!held.has(event.pointerId) || !(dragged ||= distance(point, start) > SLIP)) return;
    const before = grip();
    held.set(event.pointerId, point);
    const after = grip();
    stage.classList.add("dragging");
    camera.move(before.span && after.span ? after.span / before.span : 1, before.middle, after.middle);
  };
  stage.onpointerup = stage.onpointercancel = (event) => {
    if (held.delete(event.pointerId) && !dragged && event.type === "pointerup") pick(camera.placeAt(start));
    stage.classList.remove("dragging");
  };
  stage.onpointerleave = () => hover(null);
  stage.ondblclick = (event) => camera.move(event.shiftKey ? 1 / ZOOM_STEP : ZOOM_STEP, pointOf(event, stage));
  // While the whole map shows, one finger scrolls the page. Two must not.
  stage.addEventListener("touchmove", (event) => event.touches.length > 1 && event.cancelable && event.preventDefault(), { passive: false });
}

function listenToWheel(stage, camera) {
  stage.addEventListener("wheel", (event) => {
    const forPage = event.timeStamp - lastScroll < REST || !event.deltaY || (event.deltaY > 0 && camera.isWhole);
    if (forPage && !event.ctrlKey) return;
    event.preventDefault();
    const scrolled = event.deltaY * WHEEL_UNITS[event.deltaMode] * (event.ctrlKey ? PINCH_GAIN : 1);
    camera.move(ZOOM_STEP ** clamp(-scrolled / WHEEL_STEP, -1, 1), pointOf(event, stage));
  }, { passive: false });
}

function listenToKeys(stage, camera, { pick, step, pointer }) {
  stage.onkeydown = (event) => {
    const { key } = event, arrow = ARROWS[key];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (arrow && event.shiftKey) step(arrow);
    else if (arrow) camera.move(1, camera.middle.map((each, axis) => each + PAN_STEP * arrow[axis]), camera.middle);
    else if (ZOOM_KEYS[key]) camera.move(ZOOM_KEYS[key], pointer() ?? camera.middle);
    else if (key === "0" || key === "Home") camera.reset();
    else if (key === "Enter" || key === " ") pick(camera.centre);
    else return;
    event.preventDefault();
  };
}
