// A map viewer: two layers under one camera, with a swipe, a scale bar, north and the picked pixel.

// The longest scale bar, in CSS pixels.
const LONGEST_BAR = 130;

function setUpSliders(section, stage) {
  const [swipe, opacity, handle] = [".swipe", ".opacity", ".handle"].map((each) => section.querySelector(each));
  swipe.oninput = () => stage.style.setProperty("--split", `${swipe.value}%`);
  opacity.oninput = () => stage.style.setProperty("--opacity", opacity.value / 100);
  handle.onpointerdown = (event) => {
    event.stopPropagation();
    handle.setPointerCapture(event.pointerId);
  };
  handle.onpointermove = (event) => {
    if (!handle.hasPointerCapture(event.pointerId)) return;
    swipe.value = (100 * pointOf(event, stage)[1]) / stage.clientWidth;
    swipe.oninput();
  };
  swipe.oninput();
  opacity.oninput();
}

function showBearings(section, view, camera) {
  const [words, bar] = section.querySelector(".scale").children, compass = section.querySelector(".north");
  const scale = scaleBar(view.ground, camera.centre, view.grids.at(-1), LONGEST_BAR / camera.drawn[1]);
  words.textContent = scale.words;
  bar.style.width = `${scale.fraction * camera.drawn[1]}px`;
  const north = northAt(view.ground, camera.centre, camera.drawn);
  if (!north) return;
  compass.hidden = false;
  compass.firstElementChild.style.rotate = `${north.angle}deg`;
  compass.lastElementChild.textContent = north.mirrored ? "mirrored" : "";
  compass.ariaLabel = `North is ${Math.round(north.angle + 360) % 360}° clockwise from the top${north.mirrored ? ", and the map is mirrored" : ""}`;
}

function describePointer({ grids, ground }, place) {
  const grid = grids.findLast((each) => covers(each, place));
  if (!grid) return "";
  const [row, column] = pixelAt(grid, place), pixel = `${rowAndColumn({ row, column })} of ${grid.shape.join(" × ")}`;
  return ground ? `${coordinates(ground, place, grid)} · ${pixel} · ${ground.title}` : pixel;
}

async function setUpView(section, view) {
  await Promise.all(view.layers.map((layer) => loadLayer(layer, view)));
  view.grids = gridsOf(view);
  const [stage, panel, readout] = [".stage", ".pixel", ".pointer"].map((each) => section.querySelector(each));
  const [lower, upper, marks] = stage.querySelectorAll("canvas"), finest = view.grids.at(-1);
  const camera = new Camera(view.grids, sizeAt(view.ground, [0.5, 0.5], finest), redraw);
  let picked = centreOf(finest, finest.shape.map((size) => Math.floor(size / 2))), pointer = null, frame;
  const chosen = setUpLayers(section, view, redraw);

  function draw() {
    cancelAnimationFrame(frame);
    [lower, upper].forEach((canvas, side) => paintLayer(canvas, camera, chosen.layers[side], chosen.hidden));
    paintMarks(marks, camera, view.grids, picked);
    stage.classList.toggle("zoomed", !camera.isWhole);
    showBearings(section, view, camera);
    hover(pointer);
  }
  function redraw() {
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(draw);
  }
  function hover(point) {
    pointer = point;
    readout.textContent = `${point ? "Pointer" : "Centre"}: ${describePointer(view, point ? camera.placeAt(point) : camera.centre) || "off the map"}`;
  }
  function pick(place) {
    if (!view.grids.some((grid) => covers(grid, place))) return;
    picked = place;
    panel.replaceChildren(...describePixel(view, place, panel.clientWidth));
    redraw();
  }
  function step(arrow) {
    pick(centreOf(finest, pixelAt(finest, picked).map((index, axis) => index + arrow[axis])));
    camera.reveal(picked);
  }
  function resize() {
    const { height, width } = stage.getBoundingClientRect(), size = [height || 1, width || 1];
    if (String(size) === String(camera.stage)) return;
    camera.resize(size);
    pick(picked);
  }

  stage.style.aspectRatio = camera.whole[1] / camera.whole[0];
  resize();
  new ResizeObserver(resize).observe(stage);
  setUpSliders(section, stage);
  listenToPointers(stage, camera, { pick, hover });
  listenToWheel(stage, camera);
  listenToKeys(stage, camera, { pick, step, pointer: () => pointer });
  const [closer, further, reset] = section.querySelectorAll(".zoom button");
  closer.onclick = () => camera.move(ZOOM_STEP);
  further.onclick = () => camera.move(1 / ZOOM_STEP);
  reset.onclick = () => camera.reset();
  draw();
}
