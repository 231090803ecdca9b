// Γ_AV and Γ_RB, one row for each method: their lines often coincide, and would hide each other in one plot.

import { cell, draw, html, nothing, rowName, svg, table, verdict } from "./dom.js";

const SPANS_S = [300, 900, 1800, 3600];
const [WIDTH, HEIGHT] = [720, 100];

export function drawHistory(history, { titles, method, gammas }) {
  const now = Object.entries(gammas).map(([name, pair]) => [name, pair.map((gamma) => Math.floor(gamma * 100) / 100)]);
  draw("history", [history, method, now], () => {
    if (!history?.ages_s.length) return nothing("No epoch yet.");
    const span_s = SPANS_S.find((each) => each > history.ages_s[0]);
    const runs = unbrokenRuns(history);
    const series = Object.values(history.methods);
    const tops = [0, 1].map((which) => Math.ceil(Math.max(1.5, ...series.flatMap((pair) => pair[which]))));
    const rows = now.map(([name, pair]) =>
      html("tr", { class: name === method ? "active" : "" },
        rowName([titles[name], name === method && html("small", {}, "active")]),
        pair.map((gamma, which) => [
          cell(plot(history, history.methods[name][which], runs, span_s, tops[which]), "trace"),
          cell(verdict(gamma >= 1, gamma.toFixed(2)), "tight"),
        ])));
    const axis = () => [cell([html("span", {}, `−${span_s / 60} min`), html("span", {}, "now")], "axis"), cell("")];
    const heading = (name, which) => [["Γ", html("sub", {}, name), `, 0 to ${tops[which]}`], ""];
    return table(["", ...heading("AV", 0), ...heading("RB", 1)], [rows, html("tr", {}, cell(""), axis(), axis())]);
  });
}

// The runs are lists of indices. A time in which nothing was heard stays blank.
function unbrokenRuns({ ages_s, bin_s }) {
  const gaps_s = ages_s.slice(1).map((age_s, index) => ages_s[index] - age_s);
  const usual_s = [...gaps_s].sort((a, b) => a - b)[(gaps_s.length - 1) >> 1] ?? bin_s;
  const runs = [[0]];
  gaps_s.forEach((gap_s, index) => (gap_s > 1.5 * usual_s ? runs.push([index + 1]) : runs.at(-1).push(index + 1)));
  return runs;
}

function plot({ ages_s, bin_s }, values, runs, span_s, top) {
  const x = (age_s) => (WIDTH * (1 - age_s / span_s)).toFixed(1);
  const y = (gamma) => (HEIGHT * (1 - gamma / top)).toFixed(1);
  const paths = runs.map((run) => {
    const left = x(ages_s[run[0]] + bin_s);
    const steps = run.map((index) => `V${y(values[index])}H${x(ages_s[index])}`).join("");
    const line = `M${left} ${y(values[run[0]])}${steps}`;
    return [svg("path", { class: "area", d: `${line}V${HEIGHT}H${left}Z` }), svg("path", { class: "line", d: line })];
  });
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": true },
    paths, svg("path", { class: "one", d: `M0 ${y(1)}H${WIDTH}` }));
}
