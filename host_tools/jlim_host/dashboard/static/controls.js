// The controls give orders. What is shown as in force always comes from the box, never from the click.

import { byId, draw, html } from "./dom.js";

async function order(message, label) {
  answer("", `${label}: sending…`);
  try {
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(message) };
    const reply = await (await fetch("page/order", { ...request, signal: AbortSignal.timeout(8000) })).json();
    if (reply.error) answer("refused", `✕ ${label}: ${reply.error}`);
    else if (reply.warning) answer("refused", `! ${label}: ${reply.warning}`);
    else answer("", `${label}: accepted at ${new Date().toLocaleTimeString()}.`);
  } catch {
    answer("refused", `✕ ${label}: jlim monitor did not answer. Check whether the order took effect.`);
  }
}

function answer(kind, text) {
  Object.assign(byId("answer"), { className: kind, textContent: text });
  if (kind) byId("answer").scrollIntoView({ block: "nearest" });
}

const button = (text, message, label = text) =>
  html("button", { type: "button", onclick: () => order(message, label) }, text);
const switchTo = (method, title) => order({ command: "method", method }, `Switch to ${title}`);

export function lockControls(why) {
  draw("no-control", why, (text) => text);
  byId("controls").disabled = Boolean(why);
  byId("follow").hidden = Boolean(why);
}

export function drawControls({ titles, method, orders, satellites, receivers, suggestion }, whyNot) {
  lockControls(whyNot);
  draw("methods", titles, () => Object.entries(titles).map(([name, title]) =>
    html("button", { type: "button", value: name, onclick: () => switchTo(name, title) }, title)));
  for (const each of byId("methods").children) each.setAttribute("aria-pressed", each.value === method);
  drawSubjects(satellites.map((each) => each.name), receivers);
  draw("orders", orders, undoButtons);
  byId("stop").hidden = Boolean(orders?.stopped);
  byId("resume").hidden = !orders?.stopped;
  byId("suggestion").hidden = !suggestion;
  if (suggestion) {
    draw("advice", suggestion.text, (text) => text);
    draw("follow", titles[suggestion.method], (title) => `Switch to ${title}`);
    byId("follow").onclick = () => switchTo(suggestion.method, titles[suggestion.method]);
  }
}

// The list stands still while it is in use, and a choice that has gone never turns into another.
function drawSubjects(satellites, receivers) {
  const select = byId("subject");
  if (document.activeElement === select) return;
  const chosen = select.value;
  const group = (label, kind, names) =>
    html("optgroup", { label }, names.map((name) => html("option", { value: JSON.stringify([kind, name]) }, name)));
  draw("subject", [satellites, receivers], () => [
    html("option", { value: "" }, "Satellite or receiver…"),
    group("Satellites", "satellite", satellites),
    group("Receivers", "receiver", receivers),
  ]);
  select.value = chosen;
  if (select.selectedIndex < 0) select.selectedIndex = 0;
}

function undoButtons(orders) {
  if (!orders) return null;
  const restore = (kind) => (name) => button(`Restore ${name}`, { command: "restore", [kind]: name });
  return [
    orders.satellites.map(restore("satellite")),
    orders.receivers.map(restore("receiver")),
    orders.method && button("Use the site's method", { command: "method", method: null }),
  ];
}

byId("exclude").onclick = () => {
  if (!byId("subject").value) return answer("", "First choose a satellite or a receiver.");
  const [kind, name] = JSON.parse(byId("subject").value);
  order({ command: "exclude", [kind]: name }, `Exclude ${name}`);
};
byId("resume").onclick = () => order({ command: "resume" }, "Resume");
byId("stop").onclick = () => {
  byId("reason").value = "";
  byId("confirm").showModal();
};
byId("cancel").onclick = () => byId("confirm").close();
byId("really-stop").onclick = () => {
  byId("confirm").close();
  order({ command: "stop", reason: byId("reason").value }, "Stop");
};
