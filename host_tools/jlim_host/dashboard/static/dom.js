// Builds elements. Text only ever becomes text nodes, so a name cannot become markup.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "onclick") element.addEventListener("click", value);
    else element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const drawn = new Map();

// Leaves an unchanged part alone, so that it keeps its focus and its selected text.
export function draw(id, data, build) {
  const key = JSON.stringify(data);
  if (drawn.get(id) === key) return;
  byId(id).replaceChildren(...present([build(data)]));
  drawn.set(id, key);
}

export function table(headings, rows, attributes = {}) {
  const head = headings && html("thead", {}, html("tr", {}, headings.map((text) => html("th", { scope: "col" }, text))));
  return html("table", attributes, head, html("tbody", {}, rows));
}

export const cell = (content, kind = "") => html("td", { class: kind }, content);
export const rowName = (name) => html("th", { scope: "row" }, name);
export const nothing = (text) => html("p", { class: "nothing" }, text);

// A state shows as a sign and a word, so that the colour is never needed.
export function verdict(good, text) {
  if (good === null) return html("span", { class: "verdict" }, text);
  return html("span", { class: `verdict ${good ? "good" : "bad"}` }, good ? "✓ " : "✕ ", text);
}
