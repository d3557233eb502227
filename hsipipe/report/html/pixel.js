// What the report says about the picked place.

const CURVE_COLOURS = ["#1c1c22", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00"];
const MOST_ABUNDANCES = 12;

const rowAndColumn = ({ row, column }) => `row ${row}, column ${column}`;

// Returns the words for a reading that is not of the picked pixel.
const elsewhere = (reading, place) => (isAt(reading, place) ? "" : `at ${rowAndColumn(reading)}`);

function thinnedNote(what, reading, place) {
  if (!reading.lattice) return [];
  const which = isAt(reading, place) ? "The picked pixel is one of them." : `These are of the nearest, ${rowAndColumn(reading)}, and not of the picked pixel.`;
  return [element("p", "thinned", `${what} are ${thinnedTo(heldShape(reading), reading.shape)}. ${which}`)];
}

function modelled({ model, values, item }) {
  const choice = model.choice?.(item), [brightness] = model.brightness?.(item) ?? [1];
  const sum = model.x.map(() => (values.some((fraction) => fraction > 0) ? 0 : NaN));
  values.forEach((fraction, k) => {
    if (fraction > 0) model.values(choice ? choice[k] - 1 : k).forEach((value, band) => (sum[band] += brightness * fraction * value));
  });
  return sum;
}

// Spectra on the same bands share a plot. A model is of the pixel whose measured spectrum it is drawn with.
function spectrumPlots(readings, place, width) {
  const plots = new Map(), spectra = readings.filter((each) => each.x);
  const models = readings.filter((each) => each.model).map((each) => {
    const measured = spectra.find((other) => other.measured && String(other.shape) === String(each.shape));
    return measured ? read(each.field, centreOf(measured, [measured.row, measured.column])) : each;
  });
  for (const reading of [...spectra, ...models]) {
    const axis = reading.model ?? reading, key = String(axis.x);
    if (!plots.has(key)) plots.set(key, { axis, curves: [] });
    const { curves } = plots.get(key), colour = CURVE_COLOURS[curves.length % CURVE_COLOURS.length];
    const how = reading.model ? `: modelled${reading.model.local ? ", before local adaptation" : ""}` : reading.measured ? ": measured" : "";
    const name = `${reading.title}${how} ${elsewhere(reading, place)}`.trim();
    curves.push({ name, y: reading.model ? modelled(reading) : reading.values, colour });
  }
  return [
    ...(plots.size ? [element("h3", "", "Spectra")] : []),
    ...spectra.flatMap((each) => thinnedNote(`The spectra of ${each.title}`, each, place)),
    ...[...plots.values()].map(({ axis, curves }) => plot(axis, curves, width)),
  ];
}

const thousandths = (value) => (Number.isFinite(value) ? value.toFixed(3).replace(/^-(?=0.000)/, "") : "no data");

const tableRow = (...cells) => element("tr", "", ...cells.map((cell) => element("td", cell instanceof SVGElement ? "bar" : "", cell)));

function abundanceTable(reading, readings, place) {
  const { title, values, names, colours, model, mixes, reference } = reading;
  if (reference && !values.some(Number.isFinite)) return [];
  const spread = readings.find((each) => each.kind === "uncertainty" && each.title === title);
  const together = spread?.row === reading.row && spread?.column === reading.column;
  const deviations = together ? spread.values : undefined;
  const largest = [...values.keys()].sort((a, b) => values[b] - values[a]).slice(0, MOST_ABUNDANCES);
  const rows = largest.sort((a, b) => a - b).map((k) => {
    const size = { width: `${100 * clamp(values[k] || 0, 0, 1)}%`, height: 10, rx: 2, fill: colours[k] ?? "currentColor" };
    const deviation = Number.isFinite(deviations?.[k]) ? ` ± ${thousandths(deviations[k])}` : "";
    return tableRow(named(names[k] ?? `endmember ${k + 1}`, colours[k]), shape("svg", { height: 10 }, shape("rect", size)), thousandths(values[k]) + deviation);
  });
  const which = rows.length < values.length ? `, the ${rows.length} largest of ${values.length}` : "";
  const remark = model || !mixes ? [] : [element("p", "", "No modelled spectrum: the endmembers are missing, or too many to carry.")];
  const apart = !spread || together ? [] : [
    ...thinnedNote("The standard deviations", spread, place),
    element("p", "", largest.map((k) => `${names[k] ?? k + 1} ± ${thousandths(spread.values[k])}`).join(", ")),
  ];
  return [
    element("h3", "", `${title}: abundances${which}`), ...thinnedNote("The abundances", reading, place),
    element("table", "abundances", ...rows), ...apart, ...remark,
  ];
}

function valueRow(reading, place) {
  const { title, kind, values: [value], names, colours } = reading, where = elsewhere(reading, place);
  const subject = element("span", "", title, ...(where ? [element("small", "thinned", `thinned: ${where}`)] : []));
  if (kind === "scalar") return tableRow(subject, number(value));
  return tableRow(subject, colours[value - 1] ? named(names[value - 1] ?? `class ${value}`, colours[value - 1]) : "no data");
}

function describeGrid(grid, ground, place, tag) {
  const [row, column] = pixelAt(grid, place);
  return [
    element(tag, "", `Row ${row}, column ${column} `, element("small", "", `of ${grid.shape.join(" × ")}`)),
    ...(ground ? [element("p", "centre", `Centre: ${coordinates(ground, centreOf(grid, [row, column]), grid)}`)] : []),
  ];
}

function describePixel(view, place, width) {
  const readings = view.fields.filter((each) => covers(each, place)).map((each) => read(each, place));
  const singles = readings.filter((each) => each.kind === "label" || each.kind === "scalar");
  const grids = view.grids.filter((each) => covers(each, place));
  return [
    ...grids.flatMap((grid, k) => describeGrid(grid, view.ground, place, k ? "h3" : "h2")),
    ...(view.ground ? [element("p", "crs", systemsOf(view.ground))] : []),
    ...spectrumPlots(readings, place, width),
    ...readings.filter((each) => each.kind === "abundance").flatMap((each) => abundanceTable(each, readings, place)),
    ...(singles.length ? [element("h3", "", "Classes and other values"), element("table", "values", ...singles.map((each) => valueRow(each, place)))] : []),
  ];
}
