// The tables of receivers × satellites (pass/fail, C/N0 and B-values), and the reasons that channels are left out.

import { cell, draw, html, nothing, rowName, svg, table } from "./dom.js";

const MARKS = { used: "✓", passed: "✓", failed: "–", alarm: "✕" };
const WORDS = { used: "in the chosen set", passed: "passed", failed: "unusable", alarm: "alarm" };
const SIDES = { top: [-1, 0], right: [0, 1], bottom: [1, 0], left: [0, -1] };
const [WEAKEST_DBHZ, STRONGEST_DBHZ] = [20, 55];

export function drawChannels({ receivers, satellites, exclusions }) {
  const grid = (columns, pick) => ({
    receivers,
    names: columns.map((each) => each.name),
    cells: receivers.map((_, row) => columns.map((each) => pick(each.channels[row], each))),
  });
  const corrected = satellites.filter((each) => each.b_limit_m !== null);
  draw("matrix", grid(satellites, ({ kind, reason }) => ({ kind, reason })), matrix);
  draw("cn0", grid(satellites, (channel) => channel.cn0_dbhz && Math.round(channel.cn0_dbhz)), strengths);
  draw("b-values", grid(corrected, (channel, each) => [channel.b_m, each.b_limit_m]), bValues);
  draw("exclusions", exclusions, reasons);
}

function gridTable({ receivers, names, cells }, build, footer = null) {
  if (!names.length) return nothing("None at this epoch.");
  const rows = receivers.map((name, row) =>
    html("tr", {}, rowName(name), cells[row].map((each, column) => build(each, row, column))));
  return table(["", ...names], [rows, footer], { class: "grid" });
}

function matrix(grid) {
  const used = (row, column) => grid.cells[row]?.[column]?.kind === "used";
  return gridTable(grid, ({ kind, reason }, row, column) => {
    const edges = Object.keys(SIDES).filter(
      (side) => kind === "used" && !used(row + SIDES[side][0], column + SIDES[side][1]));
    const why = reason?.replaceAll("_", " ");
    const label = `${grid.receivers[row]} ${grid.names[column]}: ${WORDS[kind]}${why ? `, ${why}` : ""}`;
    return html("td", { class: [kind, ...edges].join(" "), title: label, "aria-label": label },
      html("b", {}, MARKS[kind]), why && html("small", {}, why));
  });
}

function bar(from, to, ticks = []) {
  const [left, right] = [from, to].map((at) => 100 * Math.min(Math.max(at, 0), 1)).sort((a, b) => a - b);
  return svg("svg", { class: "bar", "aria-hidden": true },
    svg("rect", { class: "track", y: 2, width: "100%", height: 6 }),
    svg("rect", { x: `${left}%`, y: 2, width: `${right - left}%`, height: 6 }),
    ticks.map((x) => svg("line", { x1: x, x2: x, y1: 0, y2: 10 })));
}

function strengths(grid) {
  return gridTable(grid, (dbhz) =>
    cell(dbhz === null ? "–" : [dbhz, bar(0, (dbhz - WEAKEST_DBHZ) / (STRONGEST_DBHZ - WEAKEST_DBHZ))]));
}

function bValues(grid) {
  const limits = html("tr", {}, rowName("limit"), grid.cells[0].map(([, limit_m]) => cell(`±${limit_m.toFixed(2)}`)));
  const build = ([b_m, limit_m]) =>
    cell(b_m === null ? "–" : [b_m.toFixed(2), bar(0.5, 0.5 + b_m / limit_m / 2, ["0%", "50%", "100%"])]);
  return gridTable(grid, build, limits);
}

function reasons(exclusions) {
  if (!exclusions.length) return nothing("Nothing is left out.");
  const row = ({ alarm, satellites, receivers, text, value, threshold }) =>
    html("tr", { class: alarm ? "alarmed" : "" }, cell(satellites), cell(receivers), cell(alarm ? `✕ ${text}` : text),
      cell(value, "tight"), cell(threshold, "tight"));
  return table(["Satellite", "Receiver", "Reason", "Value", "Threshold"], exclusions.map(row), { class: "list" });
}
