// What every chart shares. A chart is drawn, and Plotly loaded, only when it is about to be seen.
// Times are milliseconds of the site's wall clock, counted as if it were UTC.

const DAY = 86400000;
const INK = "#1d2329", BLUE = "#0072B2", SKY = "#56B4E9", ORANGE = "#E69F00", RED = "#D55E00";
const GREEN = "#009E73", GREY = "#8C8C8C", PURPLE = "#7B4FA3";
const MOST_EVENT_LABELS = 5;
const WHOLE = 0.9; // coverage from which a day or a month counts as whole
const FINGER_PX = 24;
const CHARTS = {};
const loadedScripts = new Map();
const isTouched = matchMedia("(pointer: coarse)").matches; // a drag must scroll the page, so buttons zoom
let data, root;

const timeOf = text => Date.parse(`${String(text).replace(" ", "T")}${String(text).length > 10 ? "Z" : ""}`);
const stampOf = time => new Date(time).toISOString().slice(0, 19);
const dayOf = time => stampOf(time).slice(0, 10);
const startOfDay = time => Math.floor(time / DAY) * DAY;
const words = name => name.replaceAll("_", " ");
const figures = value => value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 100 ? 1 : 0 });

// Plotly reads some HTML in labels, so users' text is escaped.
const plain = text => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const shortened = name => plain(name.length > 18 ? `${name.slice(0, 8)}…${name.slice(-9)}` : name);

function unpack(text) {
  return new Float32Array(Uint8Array.from(atob(text ?? ""), letter => letter.charCodeAt(0)).buffer);
}

function loadScript(address) {
  if (!loadedScripts.has(address)) {
    loadedScripts.set(address, new Promise((onload, reject) => {
      const onerror = () => reject(new Error(`${address.split("?")[0]} is missing from the report's folder`));
      document.head.append(element("script", { src: root + address, onload, onerror }));
    }));
  }
  return loadedScripts.get(address);
}

// The logged events between two times, and the day on which the chart's problem began.
function marks(from, to, since) {
  const events = data.events.map(event => {
    const start = timeOf(event.first_day);
    const end = (event.kind === "dismissed" ? start : timeOf(event.last_day)) + DAY;
    const label = words(event.kind) + (event.panel === null ? "" : ` ${shortened(event.panel)}`);
    const more = `${event.first_day}: ${label}. ${plain(event.note ?? "")}`;
    return { start, end, label, more, colour: PURPLE, isLogged: true };
  });
  if (since) events.push({ start: timeOf(since), end: timeOf(since) + DAY, label: "began", more: since, colour: RED });
  const seen = events.filter(event => event.end > from && event.start < to);
  const middle = event => stampOf((Math.max(event.start, from) + Math.min(event.end, to)) / 2);
  return {
    shapes: seen.map(event => {
      const isBand = event.end - event.start > DAY && event.end - event.start > (to - from) / 200;
      const [x0, x1] = isBand ? [stampOf(event.start), stampOf(event.end)] : [middle(event), middle(event)];
      const line = { color: event.colour, width: isBand || to - from <= DAY ? 0 : 1.5, dash: "dot" };
      return { type: isBand ? "rect" : "line", x0, x1, yref: "paper", y0: 0, y1: 1, line, fillcolor: `${event.colour}22` };
    }),
    annotations: seen.map(event => ({
      x: middle(event), yref: "paper", y: 1, showarrow: false, hovertext: event.more, font: { color: event.colour, size: 11 },
      ...(event.isLogged
        ? { yanchor: "bottom", text: seen.length > MOST_EVENT_LABELS ? "▼" : `▼ ${event.label}` }
        : { yanchor: "top", xanchor: "left", text: event.label }),
    })),
  };
}

class Chart {
  constructor(figure) {
    this.figure = figure;
    this.plot = figure.querySelector(".plot");
    this.view = JSON.parse(figure.dataset.view);
    this.listeners = {};
    if (isTouched) this.plot.addEventListener("click", event => this.tap(event));
  }

  // Where a pointer is, in the axes' units.
  placeOf({ clientX, clientY }) {
    const area = this.plot.querySelector(".nsewdrag").getBoundingClientRect(), { xaxis, yaxis } = this.plot.layout;
    const along = ([low, high], share) => low + share * (high - low);
    return {
      xval: along(xaxis.type === "date" ? xaxis.range.map(timeOf) : xaxis.range, (clientX - area.left) / area.width),
      yval: along(yaxis.range, (area.bottom - clientY) / area.height),
    };
  }

  // Plotly answers taps only if it may also take over drags. Here a first tap shows values, and a second opens them.
  tap(event) {
    if (!this.plot.layout || event.target.closest(".legend, .annotation")) return;
    const isSecond = this.tapped && Math.hypot(event.pageX - this.tapped.pageX, event.pageY - this.tapped.pageY) < FINGER_PX;
    this.tapped = isSecond ? null : event;
    if (isSecond) this.open?.(this.placeOf(event));
    else Plotly.Fx.hover(this.plot, this.placeOf(event));
  }

  remark(text) {
    this.figure.querySelector(".remark").textContent = text;
  }

  tool(control) {
    this.figure.querySelector(".tools").append(control);
    return control;
  }

  button(text, label, onclick) {
    return this.tool(element("button", { type: "button", textContent: text, title: label, ariaLabel: label, onclick }));
  }

  async draw(traces, { xaxis, yaxis, ...layout }) {
    const axis = { automargin: true, gridcolor: "#e9edf0", zerolinecolor: "#c5ccd2" };
    await Plotly.react(this.plot, traces, {
      margin: { l: 10, r: 10, t: 22, b: 10 },
      font: { family: "system-ui, sans-serif", size: 12, color: INK },
      legend: { orientation: "h", traceorder: "normal", x: 0, y: 0, yref: "container", yanchor: "bottom" },
      dragmode: isTouched ? false : "zoom",
      hoverlabel: { bgcolor: "#fff", font: { color: INK }, namelength: -1 },
      xaxis: { ...axis, showgrid: false, ...xaxis },
      yaxis: { ...axis, fixedrange: true, ...yaxis },
      ...layout,
    }, { displayModeBar: false, responsive: true, showTips: false, doubleClick: "autosize" });
    for (const [name, listener] of Object.entries(this.listeners)) this.plot.on(name, listener);
    this.listeners = {};
  }
}

const startedCharts = new Map();

function startChart(figure) {
  if (!startedCharts.has(figure)) {
    const chart = new Chart(figure);
    const started = loadScript(document.getElementById("chart-data").dataset.plotly)
      .then(() => CHARTS[figure.dataset.chart](chart))
      .catch(error => chart.remark(`The chart could not be drawn: ${error.message}.`));
    startedCharts.set(figure, started.then(() => chart));
  }
  return startedCharts.get(figure);
}

document.addEventListener("DOMContentLoaded", () => {
  const holder = document.getElementById("chart-data"), figures = document.querySelectorAll("[data-chart]");
  data = JSON.parse(holder.textContent);
  root = holder.dataset.root;
  const watcher = new IntersectionObserver(
    entries => entries.filter(entry => entry.isIntersecting).forEach(entry => startChart(entry.target)),
    { rootMargin: "300px" },
  );
  figures.forEach(figure => watcher.observe(figure));
});
