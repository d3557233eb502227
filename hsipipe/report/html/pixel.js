// What the report says about one place. A place is a fraction [down, across] of the view.

const CURVE_COLOURS = ["#1c1c22", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00"];
const MOST_ABUNDANCES = 12;

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

function nearest(positions, target) {
  return positions.reduce((best, each, k) => (Math.abs(each - target) < Math.abs(positions[best] - target) ? k : best), 0);
}

// Returns, on a thinned view, the row and column of its grid that are nearest to a place.
function cellOf(view, place) {
  return view.lattice?.map((positions, axis) => nearest(positions, place[axis] * view.shape[axis] - 0.5));
}

// Returns a field's true row and column, and their index among its values.
function locate(field, place, cell) {
  if (cell) {
    const [rows, columns] = field.lattice;
    return { row: rows[cell[0]], column: columns[cell[1]], item: cell[0] * columns.length + cell[1] };
  }
  const [row, column] = place.map((fraction, axis) =>
    clamp(Math.floor(field.extent[axis] + fraction * field.extent[axis + 2]), 0, field.shape[axis] - 1));
  return { row, column, item: row * field.shape[1] + column };
}

function modelled({ model, values, item }) {
  const choice = model.choice?.(item), [brightness] = model.brightness?.(item) ?? [1];
  const sum = model.x.map(() => (values.some((fraction) => fraction > 0) ? 0 : NaN));
  values.forEach((fraction, k) => {
    if (fraction > 0) model.values(choice ? choice[k] - 1 : k).forEach((value, band) => (sum[band] += brightness * fraction * value));
  });
  return sum;
}

// Spectra on the same bands share a plot.
function spectrumPlots(readings, width) {
  const plots = new Map();
  for (const reading of readings.filter((each) => each.x || each.model)) {
    const axis = reading.model ?? reading, key = String(axis.x);
    if (!plots.has(key)) plots.set(key, { axis, curves: [] });
    const { curves } = plots.get(key), colour = CURVE_COLOURS[curves.length % CURVE_COLOURS.length];
    const how = reading.model?.local ? "modelled, before local adaptation" : "modelled";
    curves.push(reading.model
      ? { name: `${reading.title}: ${how}`, y: modelled(reading), colour }
      : { name: reading.measured ? `${reading.title}: measured` : reading.title, y: reading.values, colour });
  }
  return [...plots.values()].map(({ axis, curves }) => plot(axis, curves, width));
}

const tableRow = (...cells) => element("tr", "", ...cells.map((cell) => element("td", cell instanceof SVGElement ? "bar" : "", cell)));

function abundanceTable({ title, values, names, colours, model, mixes, reference }, readings) {
  if (reference && !values.some(Number.isFinite)) return [];
  const deviations = readings.find((each) => each.kind === "uncertainty" && each.title === title)?.values;
  const largest = [...values.keys()].sort((a, b) => values[b] - values[a]).slice(0, MOST_ABUNDANCES);
  const rows = largest.sort((a, b) => a - b).map((k) => {
    const size = { width: `${100 * clamp(values[k] || 0, 0, 1)}%`, height: 10, rx: 2, fill: colours[k] ?? "currentColor" };
    const value = Number.isFinite(values[k]) ? values[k].toFixed(3) : "no data";
    const deviation = Number.isFinite(deviations?.[k]) ? ` ± ${deviations[k].toFixed(3)}` : "";
    return tableRow(named(names[k] ?? `endmember ${k + 1}`, colours[k]), shape("svg", { height: 10 }, shape("rect", size)), value + deviation);
  });
  const which = rows.length < values.length ? `, the ${rows.length} largest of ${values.length}` : "";
  const remark = model || !mixes ? [] : [element("p", "", "No modelled spectrum: the endmembers are missing, or too many to carry.")];
  return [element("h3", "", `${title}: abundances${which}`), element("table", "abundances", ...rows), ...remark];
}

function valueRow({ title, kind, values: [value], names, colours }) {
  if (kind === "scalar") return tableRow(title, number(value));
  return tableRow(title, value >= 1 ? named(names[value - 1] ?? `class ${value}`, colours[value - 1]) : "no data");
}

function describePixel(view, place, width) {
  const cell = cellOf(view, place);
  const readings = view.fields.map((field) => {
    const at = locate(field, place, cell);
    return { ...field, ...at, values: field.values(at.item) };
  });
  const grids = new Map(readings.filter((each) => each.kind !== "before").map((each) => [each.shape.join(" × "), each]));
  const [first, ...others] = [...grids].map(([size, { row, column }]) => [`Row ${row}, column ${column}`, `of ${size}`]);
  const thinned = cell
    ? [element("p", "thinned", `This scene is large, so the report holds a thinned grid of ${view.lattice.map((each) => each.length).join(" × ")} pixels. This is the nearest of them.`)]
    : [];
  const singles = readings.filter((each) => each.kind === "label" || each.kind === "scalar").map(valueRow);
  return [
    ...(first ? [element("h2", "", first[0], " ", element("small", "", first[1]))] : []),
    element("p", "", ...others.map((words) => `${words.join(" ")}. `), "Click the map for another pixel."),
    ...thinned,
    ...spectrumPlots(readings, width),
    ...readings.filter((each) => each.kind === "abundance").flatMap((each) => abundanceTable(each, readings)),
    ...(singles.length ? [element("h3", "", "Classes and other values"), element("table", "values", ...singles)] : []),
  ];
}
