// What the controller proposes for a blocked line, with its paths beside those of doing nothing.

import { request } from "./api.js";
import { showProposal } from "./diagrams.js";
import { byId, count, fill, make } from "./dom.js";

const PREVIEW_PATIENCE_MS = 180_000;
const BUSY_MS = 1500;
const dismissed = new Set();
let view = null;
let previewed = null; // what the paths on the diagram, or on their way, were asked for with

const path = (id, root) =>
  `${root}/networks/${encodeURIComponent(view.network)}/proposals/${encodeURIComponent(id)}`;

export function showProposals(latest) {
  view = latest;
  const open = view.proposals.filter(({ id }) => !dismissed.has(id));
  fill(byId("proposals"), open.map(card));
  byId("proposals-panel").hidden = !open.length;
  preview(open.find(({ route_id }) => route_id === view.route));
}

function card({ id, summary, accept_by, saves_passenger_hours }) {
  const saving = `Expected to save ${count(saves_passenger_hours)} passenger-hours`;
  const button = (name, className) =>
    make("button", { id: `${name}-${id}`, name, value: id, className }, name);
  return make(
    "li",
    {},
    make("p", {}, summary),
    make("p", {}, make("strong", {}, saving), `. Accept by ${accept_by}.`),
    make("div", { className: "buttons" }, button("Accept", "primary writes"), button("Dismiss", "")),
  );
}

async function preview(proposal) {
  const query = new URLSearchParams({ route: view.route });
  const asked = proposal && `${path(proposal.id, "console")}/preview?${query}`;
  const wanted = proposal ? `${asked} ${view.step.time}` : null;
  if (wanted === previewed) return;
  previewed = wanted;
  showProposal(null);
  while (wanted && wanted === previewed) {
    try {
      const { traces } = await request(asked, { method: "POST", patienceMs: PREVIEW_PATIENCE_MS });
      if (wanted === previewed) showProposal(traces);
      return;
    } catch (refusal) {
      if (refusal.status !== 429) return; // The words still say what it is.
      await new Promise((resolve) => setTimeout(resolve, BUSY_MS));
    }
  }
}

byId("proposals").onclick = async ({ target }) => {
  if (!target.matches("button")) return;
  byId("order-error").textContent = "";
  if (target.name === "Dismiss") {
    dismissed.add(target.value);
    return showProposals(view);
  }
  try {
    await request(`${path(target.value, "v1")}/accept`, { method: "POST" });
  } catch (refusal) {
    byId("order-error").textContent = `Could not accept the proposal: ${refusal.message}.`;
  }
  dispatchEvent(new Event("orderschange"));
};
