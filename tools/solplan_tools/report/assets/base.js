// The figures, and the means of showing them. Every string becomes a text node; none is parsed as markup.

const plan = JSON.parse(document.getElementById("data").textContent);
const nodesById = new Map(plan.nodes.map((node) => [node.id, node]));
// What the reader has chosen.
const view = {
  node: nodesById.get(Number(/^#node-(\d+)$/.exec(location.hash)?.[1])) ?? plan.nodes[0],
  flight: plan.flights.at(-1),
};

const PLAN = "#2563a8";
const FLOWN = "#d6249f";

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false) element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child || child === 0) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const note = (...text) => html("p", { class: "note" }, text);
const hint = (text) => svg("title", {}, text);
const swatch = (colour) => html("i", { class: "swatch", style: `background:${colour}` });

function show(id, ...children) {
  const element = document.getElementById(id);
  element.replaceChildren();
  return fill(element, {}, children);
}

// The attributes of something that answers to a click or the Enter key.
const pressable = (act) => ({ tabindex: 0, onclick: act, onkeydown: (event) => event.key === "Enter" && act() });

function menu(label, options, chosen, choose) {
  const items = options.map((text, k) => html("option", { selected: k === chosen }, text));
  return html("label", {}, label, html("select", { onchange: (e) => choose(e.target.selectedIndex) }, items));
}

function number(value, digits = 4) {
  if (value === null) return "?";
  return (value || 0).toLocaleString("en", Math.abs(value) >= 10 ** digits
    ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits });
}

// Never rounds a possibility to 0% or a doubt to 100%.
function percent(share) {
  if (share < 1e-12) return "0%";
  if (share > 1 - 1e-9) return "100%";
  if (share > 0.999) return ">99.9%";
  if (share < 1e-4) return "<0.01%";
  return `${number(100 * share, share > 0.99 ? 3 : 2)}%`;
}

// With digits enough to tell 99.87% from 99.9%.
function finePercent(share) {
  const rest = Math.min(share, 1 - share);
  if (rest < 1e-9) return share < 0.5 ? "0%" : "100%";
  return `${(100 * share).toLocaleString("en", { maximumFractionDigits: Math.max(1, -1 - Math.floor(Math.log10(rest))) })}%`;
}

const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
const sum = (numbers) => numbers.reduce((total, n) => total + n, 0);
const actionName = (action) => action ?? "stop";
// Where a node's own rules stop short of a home goal, the way home takes over.
const leafName = (action) => action ?? (plan.policy.wayHome ? "head home, or stop" : "stop");
const axisName = (resource) => resource.name + (resource.unit ? ` (${resource.unit})` : "");
const ruleText = (terms) => terms.join(", ").replaceAll(" >= ", " ≥ ").replaceAll(" <= ", " ≤ ");
const flightPoints = (flight) => [...flight.steps.map((step) => step.before), flight.last];

const ruler = document.createElement("canvas").getContext("2d");

function textWidth(text, size = 11, weight = 400) {
  ruler.font = `${weight} ${size}px system-ui, sans-serif`;
  return ruler.measureText(text).width;
}

// The text, cut short to fit so many pixels.
function fitted(text, width, size, weight) {
  if (textWidth(text, size, weight) <= width) return text;
  const letters = [...text].slice(0, 100);
  while (letters.length && textWidth(`${letters.join("")}…`, size, weight) > width) letters.pop();
  return `${letters.join("")}…`;
}
