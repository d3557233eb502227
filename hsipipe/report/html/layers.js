// Chooses the two layers, and says what they show: lists, thumbnails, scales and legends that switch classes.

// The side of a class map's thumbnail, in CSS pixels.
const THUMBNAIL = 120;

async function loadLayer(layer, view) {
  if (!layer.url) {
    layer.classes = view.fields[layer.field];
    return;
  }
  layer.picture = Object.assign(new Image(), { src: layer.url, alt: "" });
  await layer.picture.decode();
}

function thumbnailOf(layer) {
  if (layer.picture) return layer.picture;
  const canvas = element("canvas"), camera = new Camera([layer], layer.extent.slice(2), () => {});
  camera.resize([clamp(layer.shape[0] / layer.shape[1], 1 / 4, 1) * THUMBNAIL, THUMBNAIL]);
  camera.show(camera.centre, Math.max(...AXES.map((axis) => camera.stage[axis] / layer.shape[axis])));
  paintLayer(canvas, camera, layer, new Set());
  return canvas;
}

function layerRamp(layer) {
  if (!layer.ramp) return [];
  const ramp = element("div", "ramp");
  ramp.style.background = `linear-gradient(to right, ${layer.ramp.map((rgb) => `rgb(${rgb})`)})`;
  return [ramp, element("p", "ends", ...layer.ends.map((end) => element("span", "", number(end))))];
}

function layerCaption(layer) {
  const held = layer.classes ? heldShape(layer.classes) : [layer.picture.naturalHeight, layer.picture.naturalWidth];
  const thinned = String(held) === String(layer.shape) ? [] : [element("p", "thinned", `The picture is ${thinnedTo(held, layer.shape)}.`)];
  return [element("p", "", layer.caption), ...thinned];
}

// Returns the chosen layers and the hidden classes, which it keeps up to date. A class is hidden in all maps.
function setUpLayers(section, view, onchange) {
  const selects = [...section.querySelectorAll("select")], keys = section.querySelector(".keys");
  const chosen = { layers: [], hidden: new Set() };
  const thumbnails = view.layers.flatMap((layer, k) => {
    if (!layer.thumbnail) return [];
    const button = Object.assign(element("button", "", thumbnailOf(layer), layer.title), { title: layer.caption, value: k });
    button.onclick = () => { selects[1].selectedIndex = k; show(); };
    return [button];
  });
  function showHidden() {
    for (const button of keys.querySelectorAll("button")) button.setAttribute("aria-pressed", !chosen.hidden.has(button.value));
    onchange();
  }
  function toggle([name, colour]) {
    if (!colour) return element("span", "", name);
    const button = Object.assign(element("button", "", named(name, colour)), { value: classKey(name, colour) });
    button.onclick = () => {
      if (!chosen.hidden.delete(button.value)) chosen.hidden.add(button.value);
      showHidden();
    };
    return button;
  }
  function toggles({ legend: entries }) {
    if (!entries.length) return [];
    return [Object.assign(element("div", "legend", ...entries.map(toggle)), { role: "group", ariaLabel: "Show or hide classes" })];
  }
  function show() {
    const layers = (chosen.layers = selects.map((select) => view.layers[select.selectedIndex]));
    // A legend that stands alone, or serves both layers, takes the whole width.
    const mapped = layers.filter((layer) => layer.legend.length), shared = new Set(mapped.map((layer) => String(layer.legend))).size === 1;
    const sides = layers.map((layer) => element("div", "", ...layerCaption(layer), ...layerRamp(layer), ...(shared ? [] : toggles(layer))));
    keys.replaceChildren(...sides, ...(shared ? toggles(mapped[0]) : []));
    for (const button of thumbnails) button.setAttribute("aria-pressed", Number(button.value) === selects[1].selectedIndex);
    showHidden();
  }
  selects.forEach((select, side) => {
    select.append(...view.layers.map((layer) => element("option", "", layer.title)));
    select.selectedIndex = view.pair[side];
    select.onchange = show;
  });
  section.querySelector(".gallery").append(...thumbnails);
  show();
  return chosen;
}
