// The banner, the protection levels, health and alarms.

import { byId, cell, draw, html, nothing, rowName, svg, table, verdict } from "./dom.js";

const SIGNS = {
  ok: "M13 25l8 8 15-17",
  caution: "M24 12v15M24 35v.5",
  down: "M15 15l18 18M33 15L15 33",
  waiting: "M13 24h.5M24 24h.5M35 24h.5",
  lost: "M17 18c0-9 14-9 14 0 0 5-7 5-7 10M24 36v.5",
};
const GAUGE_VALS = 1.5; // the length of a gauge

export function drawBanner(headline) {
  byId("banner").className = headline.state;
  draw("banner", headline, ({ state, title, reasons }) => [
    svg("svg", { viewBox: "0 0 48 48", "aria-hidden": true },
      svg("circle", { cx: 24, cy: 24, r: 22 }), svg("path", { d: SIGNS[state] })),
    html("div", {}, html("h1", {}, title), reasons.map((reason) => html("p", {}, reason))),
  ]);
}

export function drawPanels({ station, address, log }) {
  document.title = `${station.site ?? "Replay"} · jlim monitor`;
  draw("identity", [station.site, station.simulated, station.replay, address], identity);
  draw("clock", station.time, (time) => time ?? "no GPS time yet");
  draw("levels", levelsOf(station), levels);
  draw("health", station.health, health);
  draw("notices", station.notices, (notices) => notices.map((notice) => html("li", {}, `Note: ${notice}`)));
  draw("log", [station.alarms, log], alarms);
}

function identity([site, simulated, replay, address]) {
  return [
    site && html("b", {}, site),
    simulated && html("span", { class: "tag" }, "SIMULATED DATA"),
    replay && html("span", { class: "tag" }, simulated ? "REPLAY" : "REPLAY: recorded or simulated data"),
    html("span", {}, address),
  ];
}

function levelsOf({ titles, method, broadcasting, val_m, vpl_m, vpl_1sv_m, satellites, receivers, aircraft }) {
  const used = satellites.filter((each) => each.kind === "used");
  const sharing = receivers.filter((_, row) => used.some((each) => each.channels[row].kind === "used"));
  const set = used.length
    ? `${used.length} of ${satellites.length} satellites, ${sharing.length} of ${receivers.length} receivers`
    : "no set in use";
  return { title: titles[method] ?? method, set, broadcasting, val_m, vpl_m, vpl_1sv_m, aircraft };
}

function levels({ title, set, broadcasting, val_m, vpl_m, vpl_1sv_m, aircraft }) {
  const tile = (id, name, figure, ...rest) =>
    html("section", { id }, html("h2", {}, name), html("div", { class: "figure" }, figure), rest);
  const level = (id, name, level_m, quality, limit_m = val_m, ...rest) => {
    if (!broadcasting) return tile(id, name, html("b", {}, "–"), gauge(0, limit_m, true));
    const good = level_m !== null && level_m < limit_m;
    const figure = html("b", {}, level_m === null ? "∞" : `${level_m.toFixed(level_m < 100 ? 1 : 0)} m`);
    const judged = verdict(good, good ? quality : `not ${quality}`);
    return tile(id, name, [figure, judged], gauge(level_m, limit_m, good), rest);
  };
  return [
    tile("method", "Method", html("b", {}, title), html("p", {}, set)),
    level("vpl", "VPL, all in view", vpl_m, "available"),
    level("vpl-1sv", "VPL, one satellite out", vpl_1sv_m, "robust"),
    aircraft.map((point, index) =>
      level(`aircraft-${index}`, ["Aircraft's VPL ", html("small", {}, point.place)], point.vpl_m, "available",
        point.val_m, html("p", {}, html("strong", {}, point.ruling), point.terms && `: ${point.terms}`))),
  ];
}

function gauge(level_m, val_m, good) {
  const percent = (metres) => `${Math.min(100, (100 * metres) / (GAUGE_VALS * val_m))}%`;
  const limit = percent(val_m);
  return svg("svg", { class: "gauge" },
    svg("rect", { class: "track", y: 3, width: "100%", height: 10 }),
    svg("rect", { class: good ? "good" : "bad", y: 3, width: percent(level_m ?? Infinity), height: 10 }),
    svg("line", { x1: limit, x2: limit, y1: 0, y2: 17 }),
    svg("text", { x: limit, y: 30 }, `VAL ${val_m} m`));
}

function health(parts) {
  const row = ({ name, good, state, detail }) => html("tr", {}, rowName(name), cell(verdict(good, state)), cell(detail));
  return table(null, parts.map(row), { class: "list" });
}

function alarms([inForce, log]) {
  if (!inForce.length && !log.length) return nothing("None so far.");
  const row = (each, time, mark, kind = "") =>
    html("tr", { class: kind }, cell(time.slice(-8)), cell(mark), cell(each.where), cell(each.text),
      cell(each.value, "tight"), cell(each.threshold, "tight"));
  const rows = [
    inForce.map((each) => row(each, "now", verdict(false, "in force"), "alarmed")),
    log.map((each) => row(each, each.time, verdict(!each.raised, each.raised ? "raised" : "cleared"))),
  ];
  return table(["GPS time", "State", "Where", "What", "Value", "Threshold"], rows, { class: "list" });
}
