// Which network, line and direction to show. It lives in the address, so a screen can bookmark it.

import { byId, fill, make } from "./dom.js";

const WIDE = matchMedia("(min-width: 1800px)");
const inAddress = () => new URLSearchParams(location.hash.slice(1));

export function chosen() {
  const { network, route, direction } = Object.fromEntries(inAddress());
  return { network, route, direction: direction ?? (WIDE.matches ? "both" : "0") };
}

export function choose(changes) {
  const values = inAddress();
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) values.delete(name);
    else values.set(name, value);
  }
  location.hash = values;
}

export function showNetworks(ids, current) {
  const select = byId("network");
  const offered = [...new Set([...ids, current ?? ""])];
  fill(select, offered.map((id) => new Option(id, id)));
  select.hidden = offered.length < 2;
  if (document.activeElement !== select) select.value = current;
}

export function showLines(view) {
  const routes = view.routes.map((route) => ({
    value: route.id,
    label: [swatch(route.colour), route.name, crowded(route.directions.some((way) => way.leaves_people))],
  }));
  const { directions } = view.routes.find((route) => route.id === view.route);
  const ways = directions.map((way) => ({
    value: String(way.id),
    label: [way.heading, crowded(way.leaves_people)],
  }));
  if (ways.length > 1) ways.push({ value: "both", label: ["both"] });
  const way = view.lines.length > 1 ? "both" : String(view.lines[0].direction_id);
  showChips(byId("routes"), "route", routes, view.route);
  showChips(byId("directions"), "direction", ways, way);
}

function showChips(group, name, options, current) {
  const radio = (value) => make("input", { type: "radio", id: `${name}-${value}`, name, value });
  fill(group, options.map(({ value, label }) => make("label", {}, radio(value), ...label)));
  byId(`${name}-${current}`).checked = true;
}

function swatch(colour) {
  const element = make("i", { className: "swatch" });
  element.style.background = colour ? `#${colour}` : "var(--quiet)";
  return element;
}

const crowded = (yes) => yes && make("b", { title: "People are expected to be left behind" }, " △");

byId("network").onchange = ({ target }) => choose({ network: target.value, route: null });
for (const group of [byId("routes"), byId("directions")]) {
  group.onchange = ({ target }) => choose({ [target.name]: target.value });
}
