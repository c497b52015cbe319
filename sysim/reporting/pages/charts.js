// The charts, which share one time axis and one cursor. The scripts of a page form one module.

const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("data").textContent);
const [INK, MUTED, NAVY, ORANGE, ALARM, PICKED] =
  ["#1c2430", "#6b7480", "#14375e", "#d9711a", "#c8102e", "#d6249f"];
const FONT = { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK };
const AXIS = { gridcolor: "#e8ebef", linecolor: MUTED, showline: true, zeroline: false };
const MARGIN = { l: 68, r: 12, t: 44, b: 46 };
const CONFIG = { responsive: true, displayModeBar: false, typesetMath: false, showTips: false };
// On a phone, a drag has to scroll the page.
const isTouched = matchMedia("(pointer: coarse)").matches;
const wholeTime = [-0.015 * run.end, 1.015 * run.end];
const timed = { charts: [], range: wholeTime, now: null, onClick: () => {} };

/** Text that Plotly shows as it is. It would take tags and entities for markup. */
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const figure = (value, digits = 3) => String(Number(value.toPrecision(digits)));

function chartLayout() {
  return {
    font: FONT,
    margin: { ...MARGIN, autoexpand: false },
    hovermode: "x unified",
    dragmode: isTouched ? false : "zoom",
    legend: {
      orientation: "h", x: 0, y: 1, xref: "container", yref: "container", yanchor: "top",
      font: { size: 11 }, bgcolor: "rgba(0,0,0,0)",
    },
  };
}

/** The warm-up and the events, as parts of a layout. */
function scriptMarks() {
  const tall = { yref: "paper", y0: 0, y1: 1, layer: "below" };
  const shapes = run.marks.map(({ time_s }) => (
    { ...tall, type: "line", x0: time_s, x1: time_s, line: { color: MUTED, width: 1, dash: "4px,3px" } }
  ));
  const above = { yref: "paper", y: 1, yanchor: "bottom", borderpad: 0, showarrow: false, font: { size: 11, color: MUTED } };
  const annotations = run.marks.filter((mark) => mark.label).map((mark) => (
    { ...above, x: mark.time_s, xanchor: mark.time_s > 0.93 * run.end ? "right" : "center", text: mark.label, hovertext: mark.text }
  ));
  if (run.warmup) {
    shapes.push({ ...tall, type: "rect", x0: 0, x1: run.warmup, fillcolor: "#eceef2", opacity: 0.8, line: { width: 0 } });
  }
  return { shapes, annotations };
}

/** About how many rows Plotly makes of a legend. */
function legendRows(traces, width) {
  const widths = traces.map(({ name }) => 48 + 6 * name.length);
  const room = width - MARGIN.l - MARGIN.r;
  if (widths.reduce((sum, own) => sum + own) < room) return 1;
  return Math.ceil(traces.length / Math.max(Math.floor(room / Math.max(...widths)), 1));
}

async function drawChart(element) {
  const { traces, overTime, showlegend, xaxis, yaxis } = run.charts[element.dataset.chart];
  const layout = {
    ...chartLayout(),
    ...(overTime ? scriptMarks() : {}),
    showlegend,
    xaxis: { ...AXIS, hoverformat: ".6~g", ...xaxis, ...(overTime && { range: [...timed.range] }) },
    yaxis: { ...AXIS, hoverformat: ".4~g", fixedrange: true, ...yaxis },
  };
  const more = showlegend ? 19 * (legendRows(traces, element.clientWidth) - 1) : 0;
  layout.margin.t += more;
  element.style.height = `${element.clientHeight + more}px`;
  const data = traces.map((trace) => ({ ...trace, hovertemplate: showlegend ? "%{y}" : "%{y}<extra></extra>" }));
  await Plotly.newPlot(element, data, layout, { ...CONFIG, doubleClick: overTime ? "autosize" : "reset" });
  if (overTime) keepInTime(element);
}

/** Give a chart the cursor, and let it zoom with the others. */
function keepInTime(element) {
  const cursor = Object.assign(document.createElement("div"), { className: "cursor" });
  element.append(cursor);
  timed.charts.push({ element, cursor });
  element.on("plotly_click", ({ points }) => timed.onClick(points[0].x));
  element.on("plotly_relayout", (change) => {
    if (change["xaxis.autorange"]) zoomTime(wholeTime);
    else if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) zoomTime([...element.layout.xaxis.range]);
  });
  moveCursors();
}

function zoomTime(range) {
  timed.range = range;
  for (const { element } of timed.charts) Plotly.relayout(element, { "xaxis.range": [...range] });
  moveCursors();
}

/** A cursor lies over its chart, so that playing need not draw any chart again. */
function moveCursors() {
  const share = (timed.now - timed.range[0]) / (timed.range[1] - timed.range[0]);
  for (const { element, cursor } of timed.charts) {
    const { l, r, t, b } = element.layout.margin;
    cursor.hidden = timed.now === null || share < 0 || share > 1;
    Object.assign(cursor.style, {
      left: `calc(${l}px + ${share} * (100% - ${l + r}px))`, top: `${t}px`, bottom: `${b}px`,
    });
  }
}
