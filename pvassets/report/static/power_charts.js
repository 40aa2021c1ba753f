// Charts of power through the day, from the scripts that each hold a month.

const monthsOfPower = new Map();
let clockShifts;

window.pvassets = {
  monthLoaded([month, whole, panels]) {
    monthsOfPower.set(month, new Map([[null, whole], ...panels]));
  },
};

const monthOf = time => dayOf(time).slice(0, 7);
const daysBetween = (from, to) => Array.from({ length: (to - from) / DAY }, (_, day) => from + day * DAY);

function loadMonths(days) {
  const months = [...new Set(days.map(monthOf))].filter(month => data.power[month]);
  return Promise.all(months.map(month => loadScript(data.power[month])));
}

function minutesAhead(day) {
  clockShifts ??= unpack(data.clock);
  return clockShifts[dayIndex(day)] || 0;
}

// One day of a curve as [time, watts] pairs. The logger's clock is put right; the clear sky needs no such help.
function curveOn(day, name, panel = null) {
  const grid = monthsOfPower.get(monthOf(day))?.get(panel)?.[name];
  if (!grid) return [];
  grid.values ??= unpack(grid.watts);
  const start = day + 1000 * grid.middle - (name === "clear" ? 0 : 60000 * minutesAhead(day));
  const at = (new Date(day).getUTCDate() - 1) * grid.slots;
  return Array.from(grid.values.subarray(at, at + grid.slots), (watts, slot) => [start + 1000 * grid.step * slot, watts]);
}

const unitFor = watts => (watts >= 2e6 ? ["MW", 1e-6] : watts >= 2e3 ? ["kW", 1e-3] : ["W", 1]);

function dayInWords(day) {
  const at = dayIndex(day), measured = unpack(data.energy)[at];
  if (!(measured >= 0)) return `${dayOf(day)} has no data.`;
  const lost = data.losses.map(([name, packed]) => [words(name), unpack(packed)[at]]);
  const notable = lost.filter(([, kwh]) => kwh > 0.01 * measured && kwh >= 0.05).sort((a, b) => b[1] - a[1]);
  const losses = notable.length ? `; lost: ${notable.map(([name, kwh]) => `${name} ${figures(kwh)}`).join(", ")}` : "";
  const clock = minutesAhead(day) ? ` The logger's clock was ${minutesAhead(day)} minutes ahead, which is put right here.` : "";
  return `On ${dayOf(day)} the site made ${figures(measured)} kWh${losses}.${clock}`;
}

const CURVES = {
  clear: { name: "Expected under a clear sky", line: { color: GREY, width: 1.5, dash: "dash" } },
  expected: { name: "Expected", line: { color: SKY, width: 1.5 }, fill: "tozeroy", fillcolor: `${SKY}55` },
  measured: { name: "Measured", line: { color: INK, width: 1.8 } },
};

function powerTraces(days, panel) {
  const curves = Object.keys(CURVES)
    .map(name => [name, days.flatMap(day => [...curveOn(day, name, panel), [day + DAY - 1000, NaN]])])
    .filter(([, points]) => points.some(([, watts]) => !Number.isNaN(watts)));
  const lit = curves.flatMap(([, points]) => points.filter(([, watts]) => watts > 0));
  const peak = Math.max(1, ...lit.map(([, watts]) => watts)), [unit, scale] = unitFor(peak);
  const traces = curves.map(([name, points]) => {
    // A filled area would bridge its gaps, so there they are zeros.
    const gap = CURVES[name].fill ? 0 : null, y = points.map(([, watts]) => (Number.isNaN(watts) ? gap : watts * scale));
    const text = points.map(([, watts], at) => (Number.isNaN(watts) ? "unknown" : `${y[at].toPrecision(4)} ${unit}`));
    return { ...CURVES[name], mode: "lines", x: points.map(([time]) => stampOf(time)), y, text, hovertemplate: "%{text}" };
  });
  const times = lit.map(([time]) => time), margin = DAY / 24;
  const range = times.length && days.length === 1 ? [Math.min(...times) - margin, Math.max(...times) + margin] : [days[0], days.at(-1) + DAY];
  return { traces, unit, range, top: 1.08 * peak * scale };
}

function choice(label, options) {
  const select = element("select", { ariaLabel: label });
  select.append(...options.map(([value, textContent]) => element("option", { value, textContent })));
  return select;
}

CHARTS.power = chart => {
  const step = direction => () => chart.show(timeOf(picker.value) + direction * length.value * DAY);
  chart.button("‹", "Earlier", step(-1));
  const picker = chart.tool(element("input", { type: "date", min: data.first, max: data.last, ariaLabel: "Day" }));
  chart.button("›", "Later", step(1));
  const lengths = Array.from({ length: MOST_POWER_DAYS }, (_, n) => [n + 1, n ? `${n + 1} days` : "1 day"]);
  const length = chart.tool(choice("Days shown", lengths));
  const names = [...new Set([...data.panels, ...(chart.view.panel ? [chart.view.panel] : [])])];
  const unit = choice("Panel", [["", "Whole site"], ...names.map(name => [name, name])]);
  if (names.length) chart.tool(unit);
  let latest;

  chart.show = async (time, view = {}) => {
    if (view.days) length.value = view.days;
    if (view.panel !== undefined) unit.value = view.panel ?? "";
    const from = Math.min(Math.max(startOfDay(time), timeOf(data.first)), timeOf(data.last));
    const days = latest = daysBetween(from, from + length.value * DAY), panel = unit.value || null;
    picker.value = dayOf(from);
    const failure = await loadMonths(days).then(() => "", error => `${error.message}.`);
    if (latest !== days) return;
    const { traces, unit: text, range, top } = powerTraces(days, panel);
    const absent = panel ? "A large site keeps a panel's curves only for the months in which it had trouble." : "There is no power on these days.";
    chart.remark(failure || (!traces.length ? absent : days.length === 1 ? dayInWords(from) : ""));
    await chart.draw(traces, {
      ...marks(from, days.at(-1) + DAY), hovermode: "x unified", showlegend: true,
      xaxis: { type: "date", range: range.map(stampOf), hoverformat: "%Y-%m-%d %H:%M" },
      yaxis: { title: { text }, range: [-0.03 * top, top] },
    });
  };
  // A year that is still being typed is outside the record.
  for (const control of [picker, length, unit]) control.onchange = () => picker.value && picker.validity.valid && chart.show(timeOf(picker.value));
  return chart.show(timeOf(chart.view.first ?? data.last), chart.view);
};

// Bring a day up in the page's main chart of power.
async function showPower(time, { days = 1, panel = null, scroll = true } = {}) {
  const figure = document.getElementById("day");
  if (!figure) return;
  if (scroll) figure.scrollIntoView({ block: "nearest" });
  await (await startChart(figure)).show?.(time, { days, panel });
}

document.addEventListener("click", async event => {
  const link = event.target.closest("a[data-day]");
  if (!link) return;
  const day = timeOf(link.dataset.day), energy = document.querySelector('#power [data-chart="energy"]');
  if (data.carpet || !energy) return showPower(day, { panel: link.dataset.panel });
  energy.scrollIntoView(); // a site with daily energy only shows the weeks around the day
  (await startChart(energy)).zoom(day - 15 * DAY, day + 15 * DAY);
});

CHARTS.carpet = chart => timeChart(chart, async (from, to) => {
  const days = daysBetween(from, to);
  await loadMonths(days);
  const curves = days.map(day => curveOn(day, "measured")), coverage = unpack(data.coverage);
  const step = Math.max(DAY / 144, ...curves.map(points => (points.length > 1 ? points[1][0] - points[0][0] : 0)));
  const rows = Array.from({ length: Math.ceil(DAY / step) }, () => days.map(() => null));
  let peak = 0;
  curves.forEach((points, column) => {
    const known = points.filter(([, watts]) => !Number.isNaN(watts));
    if (known.length && coverage[dayIndex(days[column])] >= WHOLE) {
      // Loggers and the month's script leave out the night, which is no gap.
      const dark = time => time + step <= known[0][0] || time > known.at(-1)[0];
      rows.forEach((row, at) => { if (dark(days[column] + at * step)) row[column] = 0; });
    }
    for (const [time, watts] of known) {
      const row = rows[Math.floor((time - days[column]) / step)];
      if (row) row[column] = Math.max(row[column], watts);
      peak = Math.max(peak, watts);
    }
  });
  const [unit, scale] = unitFor(peak), hours = step / 3600000;
  const lit = rows.flatMap((row, at) => (row.some(watts => watts > 0.005 * peak) ? [at * hours] : []));
  return [[{
    type: "heatmap", x: days.map(day => stampOf(day + DAY / 2)), y0: hours / 2, dy: hours, hoverongaps: false,
    z: rows.map(row => row.map(watts => watts && watts * scale)), zmin: 0, colorscale: "Viridis", colorbar: colourBar(unit),
    hovertemplate: `%{x}, hour %{y:.1f}: %{z:,.1f} ${unit}<extra></extra>`,
  }], { hovermode: "closest", yaxis: { ticksuffix: ":00", dtick: 3, showgrid: false, range: [lit[0] ?? 0, (lit.at(-1) ?? 24) + hours] } }];
}, { usualDays: 366, mostDays: 731 });
