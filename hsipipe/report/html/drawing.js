// Elements and plots. Strings only ever become text nodes, so no name can turn into markup.

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const number = (value) => (Number.isFinite(value) ? String(Number(value.toPrecision(4))) : "no data");

function named(name, colour) {
  const swatch = element("i", "swatch");
  swatch.style.backgroundColor = colour ?? "transparent";
  return element("span", "", swatch, name);
}

const legend = (entries) => element("div", "legend", ...entries.map(([name, colour]) => named(name, colour)));

function range(values) {
  const finite = values.filter(Number.isFinite);
  if (!finite.length) return [0, 1];
  const low = finite.reduce((a, b) => Math.min(a, b)), high = finite.reduce((a, b) => Math.max(a, b));
  return high > low ? [low, high] : [low - 0.5 - Math.abs(low) / 2, high + 0.5 + Math.abs(high) / 2];
}

function ticks([low, high], most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((each) => each * power * most >= high - low);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

// A line breaks at no data, and where a spacing is this many times those beside it: bands were removed there.
const GAP = 3;

function trace(x, y, across, down) {
  const spacing = (k) => Math.abs(x[k] - x[k - 1]) || 0;
  return y.map((value, k) => {
    if (!Number.isFinite(value)) return "";
    const apart = x.length > 20 && spacing(k) > GAP * Math.max(spacing(k - 1), spacing(k + 1));
    const point = `${across(x[k]).toFixed(1)} ${down(value).toFixed(1)}`;
    return Number.isFinite(y[k - 1]) && !apart ? `L${point}` : `M${point}h0`;
  }).join("");
}

function plot(axis, curves, width) {
  const height = 230, left = 48, right = width - 14, top = 8, bottom = height - 34;
  const xs = range(axis.x), ys = range(curves.flatMap((curve) => curve.y));
  const across = (x) => left + ((x - xs[0]) / (xs[1] - xs[0])) * (right - left);
  const down = (y) => bottom - ((y - ys[0]) / (ys[1] - ys[0])) * (bottom - top);
  const label = (x, y, anchor, words) => shape("text", { x, y, "text-anchor": anchor }, words);
  const svg = shape("svg", { class: "plot", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Spectra" });
  for (const y of ticks(ys, 6)) {
    svg.append(shape("line", { x1: left, x2: right, y1: down(y), y2: down(y) }), label(left - 6, down(y) + 4, "end", number(y)));
  }
  for (const x of ticks(xs, width / 60)) svg.append(label(across(x), bottom + 15, "middle", number(x)));
  svg.append(label((left + right) / 2, height - 3, "middle", axis.unit === "nm" ? "wavelength (nm)" : "band"));
  for (const { name, y, colour, dashed } of curves) {
    const line = { d: trace(axis.x, y, across, down), stroke: colour, ...(dashed && { class: "dashed" }) };
    svg.append(shape("path", line, shape("title", {}, name)));
  }
  return element("div", "", svg, legend(curves.map((curve) => [curve.name, curve.colour])));
}
