// Asks for the view four times a second. Each answer says how long it may be shown, and is withdrawn after that.

import { drawChannels } from "./channels.js";
import { drawControls, lockControls } from "./controls.js";
import { byId } from "./dom.js";
import { drawFlight } from "./flight.js";
import { drawHistory } from "./history.js";
import { drawBanner, drawPanels } from "./panels.js";
import { drawSky } from "./sky.js";

const VIEW_MS = 250;
const HISTORY_MS = 2000;
const PATIENCE_MS = 2800;
const NO_SERVER = {
  state: "lost",
  title: "LINK LOST",
  reasons: ["jlim monitor is not answering on this computer. The box may still be broadcasting."],
};

// The steady clock may stand still while a laptop sleeps, and the wall clock may be set back.
const clocks = () => [performance.now(), Date.now()];
const since = (then) => Math.max(...clocks().map((now, index) => now - then[index]));

let trust = { asked: clocks(), ms: PATIENCE_MS };
let history = null;

function expire() {
  if (since(trust.asked) < trust.ms) return;
  document.body.classList.add("stale");
  drawBanner(NO_SERVER);
  lockControls("No orders can be given without a link to the box.");
}

function show(view, asked) {
  if (since(asked) >= view.trusted_s * 1000) return;
  const station = view.station;
  byId("station").hidden = !station;
  if (station) {
    drawPanels(view);
    drawFlight(view.flight);
    drawChannels(station);
    drawSky(station.satellites);
    drawHistory(history, station);
    drawControls(station, view.no_control);
  }
  // This comes last, so that a view which could not be drawn is never taken for current.
  drawBanner(view.headline);
  document.body.classList.toggle("stale", !view.live);
  trust = { asked, ms: view.trusted_s * 1000 };
}

async function poll(path, everyMs, take) {
  for (;;) {
    const asked = clocks();
    const reply = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) })
      .then((response) => (response.ok ? response.json() : null))
      .catch(() => null);
    try {
      if (reply) take(reply, asked);
    } catch (error) {
      reportError(error);
    }
    await new Promise((resolve) => setTimeout(resolve, everyMs));
  }
}

setInterval(expire, 50);
document.addEventListener("visibilitychange", expire); // A hidden tab's timers hardly run.
poll("page/history", HISTORY_MS, (reply) => (history = reply));
poll("page/view", VIEW_MS, show);
