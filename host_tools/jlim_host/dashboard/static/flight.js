// The demo's aeroplane: what jlim-air tells it, and where it truly goes.

import { byId, draw, html, svg, verdict } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [560, 180, 58, 32, 26, 22];
const SIDES = { right_m: ["right", "left"], above_m: ["high", "low"] };

const sided = (metres, key, digits = 1) => `${Math.abs(metres).toFixed(digits)} m ${SIDES[key][metres < 0 ? 1 : 0]}`;
const km = (metres) => `${(metres / 1000).toFixed(1)} km`;

function guidance({ line, on_final: onFinal }) {
  if (!line.available) return verdict(false, `No guidance: ${line.why_not}`);
  const deviations = `${sided(line.lateral_deviation_m, "right_m")}, ${sided(line.vertical_deviation_m, "above_m")}`;
  return [
    verdict(true, `Guidance to ${line.approach}`),
    html("span", {}, `VPL ${line.vpl_m.toFixed(1)} m, limit ${line.val_m.toFixed(1)} m`),
    html("span", {}, `${line.satellites.length} satellites`),
    html("b", {}, onFinal ? `${km(line.distance_m)} to go: ${deviations}` : "Flying round to the start of the approach"),
  ];
}

// The scale is stretched near the path, so that both the start and the last metre show.
function plot(flight, key, name, upward) {
  const stretched = (metres) => Math.asinh(2.5 * metres);
  const reach = stretched(1.5 * Math.max(Math.abs(flight.gate[key]), 10));
  const x = (metres) => WIDTH - RIGHT - ((WIDTH - LEFT - RIGHT) * metres) / flight.gate.distance_m;
  const share = (metres) => Math.max(-1, Math.min(1, stretched(metres) / reach));
  const y = (metres) => TOP + ((HEIGHT - TOP - BOTTOM) * (1 - upward * share(metres))) / 2;
  const levels = [-100, -10, -1, 0, 1, 10, 100].filter((metres) => Math.abs(share(metres)) < 1);
  const marks = Array.from({ length: Math.floor(flight.gate.distance_m / 1000) + 1 }, (_, index) => index * 1000);
  const points = flight.track.map((each) => [x(each.distance_m), y(each[key])]);
  return svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": name },
    svg("text", { class: "name", x: LEFT, y: 10 }, name),
    levels.map((metres) => [
      svg("line", { class: metres ? "" : "path", x1: LEFT, x2: WIDTH - RIGHT, y1: y(metres), y2: y(metres) }),
      svg("text", { class: "tick", x: LEFT - 6, y: y(metres) }, metres ? `${Math.abs(metres)} m` : "path"),
    ]),
    marks.map((metres) => svg("text", { x: x(metres), y: HEIGHT - 8 }, metres ? `${metres / 1000} km` : "threshold")),
    svg("polyline", { points: points.join(" ") }),
    flight.on_final && points.slice(-1).map(([cx, cy]) => svg("circle", { cx, cy, r: 5 })),
  );
}

function ending(last) {
  if (!last) return "It has not reached the threshold yet.";
  if (!last.completed) return `Last approach: it lost its guidance ${km(last.distance_m)} out, and went around.`;
  const miss = `${sided(last.right_m, "right_m", 2)} and ${sided(last.above_m, "above_m", 2)}`;
  return `Last approach: it truly crossed the threshold ${miss}.`;
}

export function drawFlight(flight) {
  byId("flight").hidden = !flight;
  if (!flight) return;
  draw("flight-story", flight.crosswind_mps, (wind) => `steered by jlim-air alone, in a crosswind of ${wind} m/s`);
  draw("flight-guidance", flight, guidance);
  draw("flight-plots", flight, () => [
    plot(flight, "right_m", "True track from above, left at the top", -1),
    plot(flight, "above_m", "True height against the glide path", 1),
  ]);
  draw("flight-ending", flight.ending, ending);
}
