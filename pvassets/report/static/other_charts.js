// Charts whose axis is not the day.

const MONTH_NAMES = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const COMPASS = "N NE E SE S SW W NW".split(" ");
const SHOWN_MONTHS = 24;

const colourBar = text => ({ title: { text }, thickness: 10, outlinewidth: 0, xpad: 2 });

CHARTS.months = chart => {
  const known = new Map(data.months.map(([month, ...values]) => [month, values])), months = [...known.keys()];
  const bars = (name, color, yearsAgo) => {
    const values = months.map(month => known.get(`${month.slice(0, 4) - yearsAgo}${month.slice(4)}`) ?? [null, 1]);
    return {
      type: "bar", name, x: months, xperiod: "M1", xperiodalignment: "middle", y: values.map(([kwh]) => kwh),
      marker: { color, opacity: values.map(([, coverage]) => (coverage < WHOLE ? 0.4 : 1)) },
      customdata: values.map(([, coverage]) => coverage), hovertemplate: "%{y:,.0f} kWh, from %{customdata:.0%} of the month",
    };
  };
  const shown = months.slice(chart.plot.clientWidth < 500 ? -SHOWN_MONTHS / 2 : -SHOWN_MONTHS);
  const range = [shown[0], dayOf(timeOf(shown.at(-1)) + 31 * DAY)];
  const traces = [bars("A year before", "#aab4bc", 1), bars("Energy", GREEN, 0)].filter(trace => trace.y.some(Boolean));
  const top = Math.max(...traces.flatMap(trace => trace.y.slice(-shown.length)));
  const draw = all => chart.draw(traces, {
    hovermode: "x unified", showlegend: true, yaxis: { title: { text: "kWh" }, ...(all ? {} : { range: [0, 1.05 * top] }) },
    xaxis: { type: "date", hoverformat: "%B %Y", ticklabelmode: "period", ...(all ? {} : { range }), ...(months.length < 7 ? { dtick: "M1" } : {}) },
  });
  if (months.length > shown.length) {
    chart.button("Latest", "The latest months", () => draw(false));
    chart.button("All", "All months", () => draw(true));
  }
  return draw(false);
};

function shadeMap(cells, hovertemplate) {
  const [x, y, z] = [0, 1, 2].map(part => cells.map(cell => cell[part]));
  return {
    type: "heatmap", x, y, z, zmin: 0, zmax: Math.max(30, ...z), hoverongaps: false, colorbar: colourBar("% lost"),
    colorscale: [[0, "#fdf6d8"], [0.35, ORANGE], [0.7, "#9c2f5e"], [1, "#1b1035"]], hovertemplate: `${hovertemplate}<extra></extra>`,
  };
}

CHARTS.sunPath = chart => {
  // As one sees it facing the equator, so in the south north is in the middle.
  const northern = data.sunPath.reduce((sum, [azimuth]) => sum + Math.cos(azimuth * Math.PI / 180), 0) > 0;
  const cells = data.sunPath.map(([azimuth, ...rest]) => [northern && azimuth < 180 ? azimuth + 360 : azimuth, ...rest]);
  const tickvals = Array.from({ length: 13 }, (_, turn) => 45 * turn);
  const trace = { ...shadeMap(cells, "%{text}°, %{y}° high: %{z}% lost"), text: data.sunPath.map(([azimuth]) => azimuth) };
  return chart.draw([trace], {
    xaxis: { tickvals, ticktext: tickvals.map(angle => `${COMPASS[angle / 45 % 8]} ${angle % 360}°`) },
    yaxis: { title: { text: "The sun's height" }, ticksuffix: "°" },
  });
};

CHARTS.shadeByHour = chart => chart.draw(
  [shadeMap(data.shadeByHour.map(([hour, ...rest]) => [hour + 0.5, ...rest]), "%{y}, hour %{x}: %{z}% lost")],
  {
    xaxis: { title: { text: "Solar time" }, ticksuffix: ":00", dtick: 3 },
    yaxis: { tickvals: MONTH_NAMES.map((_, month) => month + 1), ticktext: MONTH_NAMES, range: [12.5, 0.5], showgrid: false },
  },
);

CHARTS.relativeYield = chart => {
  const rows = data.relativeYield, x = rows.map(([, share]) => 100 * (share - 1));
  const reach = Math.max(12, ...x.map(percent => 1.1 * Math.abs(percent)));
  return chart.draw([{
    type: "bar", orientation: "h", x, y: rows.map((_, row) => row), marker: { color: rows.map(([, , weak]) => (weak ? RED : BLUE)) },
    hoverinfo: "text", hovertext: rows.map(([panel, , weak], row) => `${plain(panel)}: ${x[row].toFixed(1)}%${weak ? ", weak" : ""}`),
  }], {
    hovermode: "y", yaxis: rowAxis(chart, rows.map(([panel]) => panel)),
    xaxis: { title: { text: "Output above its peers" }, ticksuffix: "%", range: [-reach, reach], showgrid: true },
  });
};
