// Draws a run: its curves, its phase plane and its numbers, beside those of a pinned run.

import { brief, byId, element, say } from "./elements.js";

const CONFIG = { responsive: true, displayModeBar: false, showTips: false };
const DASHES = ["solid", "dash", "dashdot"];
const FONT = { family: "system-ui, sans-serif", size: 13 };
const LEGEND = { orientation: "h", x: 0, y: 1, yanchor: "bottom" };
const FRAME = { font: FONT, legend: LEGEND, showlegend: true, dragmode: false, margin: { l: 62, r: 14, t: 34, b: 44 } };

// Plotly reads a little markup in names, and placeholders in hover text.
const plain = (text) => text.replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const line = (x, y, style, more = {}) => ({ x, y, mode: "lines", line: style, showlegend: false, hoverinfo: "skip", ...more });
const axis = (title, more = {}) => ({ title: { text: plain(title) }, gridcolor: "#ececec", zerolinecolor: "#bbb", exponentformat: "SI", ...more });

export function drawCurves(model, run, pinned, isLog) {
  const traces = [];
  model.names.forEach((name, k) => {
    const color = model.colours[k % model.colours.length];
    const dash = DASHES[Math.floor(k / model.colours.length)];
    const now = run.series.find((each) => each.name === name);
    const then = pinned?.series.find((each) => each.name === name);
    // Variables are on another scale, so they wait in the legend.
    const shared = { legendgroup: name, visible: model.variables.includes(name) ? "legendonly" : true };
    if (!now) return;
    if (now.band.length) {
      const floor = (values) => (isLog ? values.map((value) => Math.max(value, 0.5)) : values);
      traces.push(line(run.t, floor(now.band[0]), { width: 0 }, { ...shared, uid: `low${k}` }));
      traces.push(line(run.t, floor(now.band[1]), { width: 0 }, { ...shared, uid: `high${k}`, fill: "tonexty", fillcolor: `${color}26` }));
    }
    if (then) traces.push(line(pinned.t, then.values, { color, width: 1.5, dash: "dot" }, { ...shared, uid: `pin${k}` }));
    const shown = { name: plain(name), showlegend: true, hoverinfo: "all", uid: `now${k}` };
    traces.push(line(run.t, now.values, { color, width: 2.5, dash }, { ...shared, ...shown }));
  });
  const hasDates = typeof run.t[0] === "string";
  const xaxis = axis(hasDates ? "date" : model.timeLabel, { type: hasDates ? "date" : "linear", fixedrange: true });
  const yaxis = axis("", { type: isLog ? "log" : "linear", rangemode: "tozero", hoverformat: ",.5~r", fixedrange: true });
  if (isLog) yaxis.exponentformat = "power";
  return Plotly.react("curves", traces, { ...FRAME, xaxis, yaxis, hovermode: "x unified", uirevision: model.names.join() }, CONFIG);
}

export function drawPlane(model, { plane, runs }, pinned) {
  byId("phase").hidden = !plane;
  say("about-plane", plane ? plane.note : "Choose two different axes.");
  if (!plane) return null;
  const [blue, ...others] = model.colours;
  const traces = plane.arrows ? [line(...plane.arrows, { color: "#b4b4b4", width: 1, simplify: false })] : [];
  (plane.nullclines ?? []).forEach((points, k) => {
    const named = { name: `d${plain(plane.names[k])}/dt = 0`, showlegend: points[0].length > 0 };
    traces.push(line(...points, { color: others[k], width: 1.7, dash: DASHES[k + 1] }, named));
  });
  const then = pinned?.plane?.names.join() === plane.names.join() ? pinned.plane : null;
  if (then) traces.push(line(...then.path, { color: blue, width: 1.5, dash: "dot" }));
  const range = (k) => [Math.min, Math.max].map((pick, end) => pick(plane.window[k][end], (then ?? plane).window[k][end]));
  traces.push(line(...plane.path, { color: blue, width: runs > 1 ? 1 : 2.2 }, { name: "run", showlegend: true }));
  traces.push(line(...plane.start, {}, { mode: "markers", marker: { color: blue, size: 8 }, cliponaxis: false }));
  const [xaxis, yaxis] = plane.names.map((name, k) => axis(name, { range: range(k), showgrid: false }));
  return Plotly.react("phase", traces, { ...FRAME, xaxis, yaxis }, { ...CONFIG, staticPlot: true });
}

export function showNumbers(model, run, pinned) {
  byId("r0-line").hidden = run.r0 === null;
  say("r0", brief(run.r0));
  say("pinned-r0", pinned ? `pinned: ${brief(pinned.r0)}` : "");
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell, k) => element(k ? tag : "th", {}, cell)));
  const rows = run.series.map(({ name, peak, peakTime, peakDate, final }) => {
    const then = pinned?.series.find((each) => each.name === name);
    return row("td", [name, brief(peak), peakDate ?? brief(peakTime), brief(final), ...(pinned ? [then ? brief(then.peak) : ""] : [])]);
  });
  byId("summary").replaceChildren(row("th", ["", "peak", "at", "final", ...(pinned ? ["pinned peak"] : [])]), ...rows);
  say("about-runs", run.runs > 1 ? `Medians of ${brief(run.runs)} runs with seed ${run.seed}. A band holds 95% of them.` : "");
  say("about-pin", pinned ? `The dotted run is pinned: ${pinned.description}.` : "");
  say("warnings", [...model.warnings, ...run.warnings].join("\n\n"));
}
