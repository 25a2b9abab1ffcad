// The form for a new order, and the preview of its effect.

import { request } from "./api.js";
import { showPreview } from "./diagrams.js";
import { byId, make } from "./dom.js";
import { giveOrder } from "./orders.js";

const PREVIEW_PATIENCE_MS = 180_000;
const form = byId("order-form");
const field = form.elements;
let view = null;
let trains = [];
let edition = 0; // rises with every edit, so that a late preview of an older order is dropped

export function followView(latest) {
  const shown = (of) => JSON.stringify([of?.network, of?.lines.map((line) => line.title)]);
  const moved = shown(view) !== shown(latest);
  view = latest;
  if (moved && !form.hidden) offerChoices();
  showUntil();
}

export function openOrderForm(heldTrip) {
  form.hidden = false;
  offerChoices(heldTrip);
  (heldTrip ? field.minutes : field.kind).focus();
}

export function closeOrderForm() {
  if (form.hidden) return;
  const hadFocus = form.contains(document.activeElement);
  form.hidden = true;
  clearPreview();
  if (hadFocus) byId("new-order").focus();
}

// The lists are not refreshed at each step: a choice must not move under the dispatcher's hand.
function offerChoices(heldTrip) {
  const byLine = (options) =>
    view.lines.map((line) => make("optgroup", { label: line.title }, ...options(line)));
  trains = view.lines.flatMap((line) => line.trains);
  const train = ({ id, stops }) => new Option(`${id}, next leaves ${stops[0].name}`, id);
  const station = ({ direction_id }, { id, name }) =>
    new Option(name, JSON.stringify({ route_id: view.route, direction_id, stop_id: id }));
  field.train.replaceChildren(...byLine((line) => line.trains.map(train)));
  field.station.replaceChildren(...byLine((line) => line.stations.map((s) => station(line, s))));
  field.to.replaceChildren(...view.lines[0].stations.map(({ id, name }) => new Option(name, id)));
  if (heldTrip) [field.kind.value, field.train.value] = ["hold", heldTrip];
  offerStops();
  edited();
}

function offerStops() {
  const stops = trains.find((train) => train.id === field.train.value)?.stops ?? [];
  const options = stops.map(({ id, name }) => new Option(name, id));
  field.stop.replaceChildren(new Option("Its present or next stop", ""), ...options);
}

function edited() {
  for (const label of form.querySelectorAll("[data-for]")) {
    label.hidden = !label.dataset.for.split(" ").includes(field.kind.value);
    label.control.disabled = label.hidden;
  }
  clearPreview();
  showUntil();
}

function clearPreview() {
  edition += 1;
  byId("effect").replaceChildren();
  byId("order-error").textContent = "";
  showPreview(null);
}

// Minutes count from the last measurement, which is the only clock that the controller has.
const startMinutes = () => (field.delay.disabled ? 0 : Number(field.delay.value));
const endMinutes = () => startMinutes() + Number(field.minutes.value);
const after = (time, minutes) => new Date(Date.parse(time) + Math.round(minutes * 60) * 1000);

function showUntil() {
  const until = after(`1970-01-01T${view.step.clock}Z`, endMinutes());
  byId("until").textContent = isNaN(until) ? "" : `, until ${until.toISOString().slice(11, 19)}`;
}

function readOrder() {
  const kind = field.kind.value;
  const trip_id = field.train.value;
  if (kind === "cancel") return { kind, trip_id };
  const stop_id = field.stop.value || field.stop.options[1]?.value;
  if (kind === "short_turn" || kind === "skip") return { kind, trip_id, stop_id };
  if (kind === "mode") return { kind, route_id: view.route, mode: field.mode.value };
  const [start, until] = [startMinutes(), endMinutes()].map((at) => after(view.step.time, at));
  if (kind === "hold") return { kind, trip_id, stop_id: field.stop.value || null, until };
  const platform = JSON.parse(field.station.value);
  if (kind === "extra") return { kind, ...platform, departure: start };
  if (kind === "close") return { kind: "skip", stop_id: platform.stop_id, start, until };
  const between = [platform.stop_id, field.to.value];
  if (kind === "single_track") return { kind, route_id: view.route, between, start, until };
  const place = { ...platform, start, until };
  if (kind === "speed") return { kind, ...place, max_speed_kmh: field.speed.valueAsNumber };
  const end = field.end.value && { [field.end.value]: until };
  if (kind !== "surge") return { kind: "block", place: kind, ...platform, start, ...end };
  return { kind, stop_id: place.stop_id, start, until, passengers: field.people.valueAsNumber };
}

async function preview() {
  clearPreview();
  const asked = edition;
  const path = `console/networks/${encodeURIComponent(view.network)}/preview`;
  byId("effect").textContent = "Planning with and without the order…";
  try {
    const effect = await request(`${path}?${new URLSearchParams({ route: view.route })}`, {
      method: "POST",
      body: readOrder(),
      patienceMs: PREVIEW_PATIENCE_MS,
    });
    if (asked === edition) showEffect(effect);
  } catch (refusal) {
    if (asked !== edition) return;
    clearPreview();
    byId("order-error").textContent = `Could not preview the order: ${refusal.message}.`;
  }
}

function showEffect({ summary, rows, traces }) {
  const row = (tag, [label, ...values]) =>
    make("tr", {}, make(tag, {}, label), ...values.map((v) => make(tag, { className: "number" }, v)));
  const heading = row("th", ["Predicted", "without", "with"]);
  const table = make("table", {}, heading, ...rows.map((values) => row("td", values)));
  byId("effect").replaceChildren(make("p", {}, summary), table);
  showPreview(traces);
}

// Enter only previews. Giving an order takes its own button.
form.onsubmit = (event) => {
  event.preventDefault();
  preview();
};
form.oninput = ({ target }) => {
  if (target === field.train) offerStops();
  edited();
};
form.onkeydown = ({ key }) => {
  if (key === "Escape") closeOrderForm();
};
byId("new-order").onclick = () => openOrderForm();
byId("close-order").onclick = closeOrderForm;
byId("give").onclick = async () => {
  if (form.ariaBusy || !form.reportValidity()) return;
  form.ariaBusy = "true";
  if (await giveOrder(readOrder())) closeOrderForm();
  form.ariaBusy = null;
};
