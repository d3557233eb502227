// Starts the page.

// The maps of each class are layers of a view, so the file holds each picture once.
function setUpClasses(section, viewer, view) {
  for (const slot of section.querySelectorAll("[data-layer]")) {
    const layer = view.layers[slot.dataset.layer], select = viewer.querySelectorAll("select")[1];
    const button = element("button", "", Object.assign(new Image(), { src: layer.url, alt: layer.title }));
    button.title = layer.caption;
    button.onclick = () => {
      select.selectedIndex = slot.dataset.layer;
      select.onchange();
      viewer.scrollIntoView();
      viewer.querySelector(".stage").focus();
    };
    slot.append(button, ...layerRamp(layer));
  }
}

function plotSet(set, section) {
  const curves = set.names.map((name, j) => ({ name, y: set.values(j), colour: set.colours[j] }));
  return plot(set, curves, section.firstElementChild.clientWidth);
}

function setUpAdapted(section, set) {
  section.querySelectorAll("figure").forEach((figure, j) => {
    const curves = [
      { name: "library", y: set.library.values(j), colour: "var(--ink)", dashed: true },
      { name: "adapted to the scene", y: set.scene.values(j), colour: set.colours[j] },
    ];
    figure.append(plot(set.scene, curves, figure.clientWidth));
  });
}

const data = await unpackAll(JSON.parse(document.getElementById("data").textContent));
await Promise.all([...document.querySelectorAll(".view")].map((section, k) => setUpView(section, data.views[k])));
for (const section of document.querySelectorAll(".classes")) {
  setUpClasses(section, document.querySelectorAll(".view")[section.dataset.view], data.views[section.dataset.view]);
}
document.querySelectorAll(".endmembers").forEach((section, k) => section.append(plotSet(data.endmembers[k], section)));
for (const section of document.querySelectorAll(".unexplained-table")) {
  const set = data.unexplained.find((each) => each.group === section.dataset.group);
  if (set) section.querySelector(".scroll").after(plotSet(set, section));
}
document.querySelectorAll(".adapted").forEach((section, k) => setUpAdapted(section, data.adapted[k]));
document.body.classList.add("ready");
