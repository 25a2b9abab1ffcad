// The lists beside the diagram: next departures, platform crowding and warnings.

import { byId, count, duration, fill, make } from "./dom.js";
import { openOrderForm } from "./order_form.js";

const REASONS = {
  gap_behind: "for the gap behind",
  connection: "for a connection",
  train_ahead: "for the train ahead",
  single_track: "for a train on the single track",
  timetable: "for the timetable",
  order: "by order",
  overdue: "overdue here",
};
const ON_TIME_S = 15;

const cell = (...children) => make("td", {}, ...children);
const small = (text) => text && make("small", { className: "quiet" }, text);
// Long ids begin alike.
const shortened = (id) => (id.length > 16 ? `…${id.slice(-15)}` : id);
const nothing = (text) => make("tr", {}, make("td", { colSpan: 5, className: "quiet" }, text));

export function showPanels(view) {
  const heading = (entry) => view.lines.length > 1 && entry.heading;
  const advises = view.step.controller !== "observe";
  const departures = view.departures.map((entry) => departureRow(entry, heading(entry), advises));
  const crowds = view.crowding.map((entry) => crowdRow(entry, heading(entry), view.capacity));
  const none = nothing("No train is due to leave on this line. Choose another above.");
  fill(byId("departures"), departures.length ? departures : [none]);
  fill(byId("crowding"), crowds.length ? crowds : [nothing("Nobody is waiting on this line.")]);
  showWarnings(view.step);
}

function departureRow(entry, heading, advises) {
  const { trip_id, delay_s, hold_s, hold_reason, waits_for, load_share, left_behind } = entry;
  const lateness = `${duration(delay_s)} ${delay_s > 0 ? "late" : "early"}`;
  const holds = hold_s > 0 && hold_reason !== "overdue";
  const advice = holds ? `Hold ${duration(hold_s)}` : hold_reason ? "Go when able" : "Go when ready";
  // The end of the line may be cut off, and the direction says more than a long id.
  const about = trip_id.length > 10 ? [heading, shortened(trip_id)] : [trip_id, heading];
  const routine = !hold_reason || hold_reason === "timetable";
  const hold = { id: `hold-${trip_id}`, value: trip_id, ariaLabel: `Hold ${trip_id}` };
  return make(
    "tr",
    { className: hold_reason ?? "" },
    cell(entry.leaves, small(Math.abs(delay_s) < ON_TIME_S ? "on time" : lateness)),
    cell(
      make("span", { className: "place", title: `${entry.station}, ${trip_id}` }, entry.station),
      small([entry.stale && "not reported", ...about].filter(Boolean).join(" · ")),
    ),
    cell((advises || Boolean(hold_reason)) && make(routine ? "span" : "b", {}, advice), small(REASONS[hold_reason] && REASONS[hold_reason] + (waits_for ? ` (${waits_for})` : ""))),
    make(
      "td",
      { className: "number" },
      `${Math.round(100 * load_share)}%`,
      left_behind > 0 && make("small", { title: "Expected to be left behind" }, `△${count(left_behind)}`),
    ),
    cell(make("button", { ...hold, className: "writes" }, "Hold")),
  );
}

function crowdRow({ station, waiting }, heading, capacity) {
  const bar = make("i");
  bar.style.width = `${Math.min(100, (100 * waiting) / capacity)}%`;
  const level = waiting >= capacity ? "over" : waiting >= capacity / 2 ? "busy" : "";
  return make(
    "tr",
    {},
    cell(make("span", { className: "place", title: station }, station), small(heading)),
    make("td", { className: `bar ${level}` }, make("div", {}, bar)),
    make("td", { className: "number" }, count(waiting)),
  );
}

function showWarnings({ warnings, warning_count: total }) {
  const panel = byId("warnings-panel");
  panel.hidden = total === 0;
  panel.firstElementChild.textContent = `${count(total)} warning${total > 1 ? "s" : ""} in this step`;
  fill(byId("warnings"), warnings.map((text) => make("li", {}, text)));
}

byId("departures").onclick = ({ target }) => {
  if (target.matches("button")) openOrderForm(target.value);
};
