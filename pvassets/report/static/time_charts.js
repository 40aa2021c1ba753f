// Charts over days. Each is drawn again for the span in view, so bars get finer as one zooms in.

const LEAST_BAR_PX = 7;
const MOST_POWER_DAYS = 7;

// `content(from, to)` gives the traces and layout. `onClick(time, y)` by default opens the day.
function timeChart(chart, content, { onClick, onZoom, usualDays = Infinity, mostDays = Infinity } = {}) {
  const first = timeOf(data.first), end = timeOf(data.last) + DAY;
  const opening = () => [chart.view.first ? timeOf(chart.view.first) : end - Math.min(usualDays * DAY, end - first), end];
  let from, to;

  chart.zoom = async (start, stop) => {
    const span = Math.min(Math.max(Math.ceil(stop / DAY) * DAY - startOfDay(start), DAY), end - first, mostDays * DAY);
    from = Math.min(Math.max(startOfDay(start), first), end - span);
    to = from + span;
    const shown = [from, to], [traces, layout] = await content(from, to);
    if (shown[0] !== from || shown[1] !== to) return; // a later zoom has overtaken this one
    const ticks = to - from <= 10 * DAY ? { dtick: DAY, tickformat: "%b %-d", ticklabelmode: "period" } : {};
    const xaxis = { type: "date", range: shown.map(stampOf), hoverformat: "%Y-%m-%d", ...ticks };
    await chart.draw(traces, { hovermode: "x unified", ...marks(from, to, chart.view.since), ...layout, xaxis });
    onZoom?.(from, to);
  };
  const move = (left, right) => () => chart.zoom(from + left * (to - from), to + right * (to - from));
  chart.button("‹", "Earlier", move(-1, -1));
  chart.button("›", "Later", move(1, 1));
  chart.button("+", "Zoom in", () => {
    const span = Math.max(startOfDay((to - from) / 3), DAY), start = to === end ? end - span : (from + to - span) / 2;
    chart.zoom(startOfDay(start), startOfDay(start) + span);
  });
  chart.button("−", "Zoom out", move(-1, 1));
  if (mostDays === Infinity) chart.button("All", "The whole record", () => chart.zoom(first, end));
  chart.listeners.plotly_relayout = change => {
    if (change["xaxis.autorange"]) chart.zoom(...opening());
    else if (change["xaxis.range[0]"]) chart.zoom(timeOf(change["xaxis.range[0]"]), timeOf(change["xaxis.range[1]"]));
  };
  chart.open = ({ xval, yval }) => (onClick ? onClick(xval, yval) : showPower(xval));
  chart.listeners.plotly_click = ({ event }) => chart.open(chart.placeOf(event));
  return chart.zoom(...opening());
}

const dayIndex = time => Math.round((startOfDay(time) - timeOf(data.first)) / DAY);

// A trace of a packed daily series, at each day's noon.
function daily(packed, from, to, scale, trace) {
  const values = unpack(packed).slice(dayIndex(from), dayIndex(to));
  const y = Array.from(values, value => (Number.isNaN(value) ? null : value * scale));
  return { x: y.map((_, day) => stampOf(from + (day + 0.5) * DAY)), y, ...trace };
}

// Days, weeks or months: the finest that leave a bar some width.
function periods(from, to, widthPx) {
  const daysPerBar = (to - from) / DAY / (widthPx / LEAST_BAR_PX), found = [];
  for (let start = from; start < to; start = found.at(-1)[1]) {
    const date = new Date(start), nextMonth = Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + 1);
    found.push([start, Math.min(daysPerBar <= 1 ? start + DAY : daysPerBar <= 7 ? start + 7 * DAY : nextMonth, to)]);
  }
  return found;
}

CHARTS.energy = chart => {
  const layers = [["measured", data.energy], ...data.losses].map(([name, packed]) => [name, unpack(packed)]);
  const measured = layers[0][1];
  let bars;

  function meanOver([start, stop], values) {
    let sum = 0, days = 0;
    for (let day = dayIndex(start); day < dayIndex(stop); day++) {
      if (!Number.isNaN(measured[day])) [sum, days] = [sum + (values[day] || 0), days + 1];
    }
    return days && (sum > 0 || values === measured) ? sum / days : null;
  }

  function content(from, to) {
    bars = periods(from, to, chart.plot.clientWidth);
    const traces = layers.map(([name, values]) => ({
      type: "bar", name: words(name), marker: { color: data.colours[name] ?? GREY }, hovertemplate: "%{y:,.1f} kWh",
      x: bars.map(([start, stop]) => stampOf((start + stop) / 2)), width: bars.map(([start, stop]) => 0.9 * (stop - start)),
      y: bars.map(bar => meanOver(bar, values)),
    }));
    const isDaily = bars.length === (to - from) / DAY;
    const period = bars.some(([start, stop]) => stop - start > 7 * DAY) ? "month" : "week";
    const hint = `${isTouched ? "Tap a bar twice" : "Click a bar"} to ${isDaily ? "see that day's power" : "zoom in"}.`;
    chart.remark(isDaily ? (data.carpet ? hint : "") : `Each bar is the mean day of a ${period}. ${hint}`);
    const layout = { barmode: "stack", showlegend: true, yaxis: { title: { text: "kWh a day" } } };
    return [traces.filter(trace => trace.y.some(value => value !== null)), layout];
  }

  function onClick(time) {
    const [start, stop] = bars.find(bar => time < bar[1]) ?? bars.at(-1);
    return stop - start > DAY ? chart.zoom(start, stop) : showPower(start);
  }

  function onZoom(from, to) {
    if (to - from <= MOST_POWER_DAYS * DAY) showPower(from, { days: (to - from) / DAY, scroll: false });
  }

  return timeChart(chart, content, { onClick, onZoom, usualDays: 365 });
};

const inPercent = (name, more) => ({ name, hovertemplate: "%{y:.1f}%", ...more });
const dots = (colour, size) => ({ mode: "markers", marker: { color: colour, size } });

CHARTS.soiling = chart => timeChart(chart, (from, to) => {
  const { ratio, low, high, seen, recoveries } = data.soiling, edge = { mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  const fitted = daily(ratio, from, to, 100, inPercent("Fit", { mode: "lines", line: { color: RED } }));
  const least = fitted.y.reduce((lowest, value) => Math.min(lowest, value ?? 100), 92);
  return [[
    daily(low, from, to, 100, { ...edge, showlegend: false }),
    daily(high, from, to, 100, { ...edge, name: "90% range", fill: "tonexty", fillcolor: `${ORANGE}44` }),
    daily(seen, from, to, 100, inPercent("Clear days", dots(GREY, 4))),
    fitted,
    {
      name: "Recovery", x: recoveries.map(day => `${day}T12:00`), y: recoveries.map(() => 105), hovertemplate: "yes",
      mode: "markers", marker: { color: BLUE, symbol: "diamond" },
    },
  ], { yaxis: { title: { text: "% of clean output" }, range: [least - 4, 107] } }];
}, { usualDays: 730 });

CHARTS.neighbours = chart => timeChart(chart, (from, to) => {
  const traces = [inPercent("After dirt", dots(BLUE, 4)), inPercent("After a lasting loss", dots(RED, 4))]
    .flatMap((trace, at) => (data.neighbours[at] ? [daily(data.neighbours[at], from, to, 100, trace)] : []));
  const sorted = traces.flatMap(trace => trace.y).filter(value => value !== null).sort((a, b) => a - b);
  const least = Math.min(sorted[Math.floor(sorted.length / 50)] ?? 90, 90); // a few dark days must not flatten the rest
  return [traces, { yaxis: { title: { text: "% of the clean sites" }, range: [least - 5, 112] } }];
}, { usualDays: 730 });

CHARTS.coverage = chart => timeChart(chart, (from, to) => [
  [daily(data.coverage, from, to, 100, inPercent("Data", { type: "bar", marker: { color: BLUE } }))],
  { bargap: 0, yaxis: { title: { text: "% of the daylight" }, range: [0, 102] } },
], { usualDays: 120 });

CHARTS.clock = chart => timeChart(chart, (from, to) => [
  [daily(data.clock, from, to, 1, { name: "Ahead", hovertemplate: "%{y} min", line: { color: RED, shape: "hvh" } })],
  { yaxis: { title: { text: "Minutes ahead" }, rangemode: "tozero" } },
]);

// An axis with a row for each name, and a plot tall enough for them.
function rowAxis(chart, names) {
  const every = Math.ceil(names.length / 40), rows = names.map((_, row) => row).filter(row => row % every === 0);
  chart.plot.style.height = `${130 + 16 * Math.max(rows.length, 4)}px`;
  return { tickvals: rows, ticktext: rows.map(row => shortened(names[row])), range: [names.length - 0.5, -0.5], zeroline: false };
}

CHARTS.incidents = chart => {
  const panels = [...new Set(data.incidents.map(([panel]) => panel))].sort((a, b) => collator.compare(a ?? "", b ?? ""));
  const colours = { snow: SKY, occlusion: ORANGE, open_circuit: RED, outage: INK, shadow: BLUE };
  const traces = [...new Set(data.incidents.map(([, cause]) => cause))].map(cause => {
    const own = data.incidents.filter(incident => incident[1] === cause), color = colours[cause] ?? PURPLE;
    return {
      type: "bar", orientation: "h", name: words(cause), width: 0.7, marker: { color, line: { color, width: 1 } },
      base: own.map(incident => incident[2]), y: own.map(([panel]) => panels.indexOf(panel)),
      x: own.map(([, , first, last]) => timeOf(last ?? data.last) + DAY - timeOf(first)), hoverinfo: "text",
      hovertext: own.map(([panel, , first, last]) => `${plain(panel ?? "whole site")}: ${words(cause)}, ${first} to ${last ?? "now"}`),
    };
  });
  const yaxis = rowAxis(chart, panels.map(panel => panel ?? "whole site"));

  function onClick(time, row) {
    const apart = ([, , first, last]) => Math.max(timeOf(first) - time, time - timeOf(last ?? data.last) - DAY);
    const [nearest] = data.incidents.filter(([panel]) => panel === panels[Math.round(row)]).sort((a, b) => apart(a) - apart(b));
    if (nearest) showPower(timeOf(nearest[2]), { panel: nearest[0] });
  }

  return timeChart(chart, () => [traces, { barmode: "overlay", hovermode: "closest", showlegend: true, yaxis }], { onClick });
};

CHARTS.soilage = chart => {
  const yaxis = rowAxis(chart, data.soilage.map(([site]) => site));
  return timeChart(chart, (from, to) => {
    const rows = data.soilage.map(([, packed]) => daily(packed, from, to, 100));
    return [[{
      type: "heatmap", x: rows[0].x, z: rows.map(row => row.y), zmin: 80, zmax: 100, ygap: 1, hoverongaps: false,
      colorscale: [[0, "#7a2e00"], [0.5, ORANGE], [0.85, "#f3ead7"], [1, "#dcecf5"]], colorbar: colourBar("%"),
      hovertemplate: "%{x}: %{z:.1f}%<extra></extra>",
    }], { hovermode: "closest", yaxis }];
  }, { onClick() {} });
};
