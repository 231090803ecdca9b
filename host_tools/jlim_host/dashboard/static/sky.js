// The sky from above, with north up. A satellite's shape says as much as its colour.

import { draw, html, svg } from "./dom.js";

const HORIZON = 132;
const COMPASS = { N: 0, E: 90, S: 180, W: 270 };
const LEGEND = { used: "in the set", passed: "spare", failed: "unusable", alarm: "alarm" };

function place(az_deg, el_deg) {
  const [radius, angle] = [HORIZON * (1 - el_deg / 90), (az_deg * Math.PI) / 180];
  return { x: Math.round(radius * Math.sin(angle)), y: Math.round(-radius * Math.cos(angle)) };
}

const shape = (kind) =>
  kind === "alarm" ? svg("rect", { x: -14, y: -14, width: 28, height: 28 }) : svg("circle", { r: 15 });

export function drawSky(satellites) {
  const placed = satellites
    .filter((each) => each.sky)
    .map(({ name, kind, sky }) => ({ name, kind, ...place(sky.az_deg, Math.max(sky.el_deg, 0)) }));
  draw("sky", placed, () => [
    svg("svg", { class: "plot", viewBox: "-160 -160 320 320", role: "img", "aria-label": "Sky plot" },
      [0, 30, 60].map((el_deg) => svg("circle", { class: "ring", r: place(90, el_deg).x })),
      svg("path", { class: "ring", d: `M${-HORIZON} 0H${HORIZON}M0 ${-HORIZON}V${HORIZON}` }),
      [30, 60].map((el_deg) => svg("text", { class: "faint", x: 13, y: place(0, el_deg).y - 7 }, `${el_deg}°`)),
      Object.entries(COMPASS).map(([letter, az_deg]) => svg("text", place(az_deg, -14), letter)),
      placed.map(({ name, kind, x, y }) =>
        svg("g", { class: kind, transform: `translate(${x} ${y})` }, shape(kind), svg("text", {}, name)))),
    html("ul", { class: "legend" }, Object.entries(LEGEND).map(([kind, text]) =>
      html("li", {}, svg("svg", { viewBox: "-17 -17 34 34" }, svg("g", { class: kind }, shape(kind))), text))),
  ]);
}
