// Asks the service every second whether anything has changed, and redraws when it has.
// Each view is complete, so the page keeps no history and needs nothing special after a restart.

import { Refusal, request } from "./api.js";
import { chosen, showLines, showNetworks } from "./choice.js";
import { loadPlotly, showDiagrams } from "./diagrams.js";
import { byId } from "./dom.js";
import { closeOrderForm, followView } from "./order_form.js";
import { showOrders } from "./orders.js";
import { showPanels } from "./panels.js";
import { showProposals } from "./proposals.js";
import { askForKey, showAccess, showBoard, showNotice } from "./screens.js";
import { showStatus } from "./status.js";

const POLL_MS = 1000;
const VIEW_PATIENCE_MS = 60_000;
let drawn = null; // what the view on the page was asked for with
let step = null;
let wake = () => {};
let woken = false;

async function update() {
  const { network, route, direction } = chosen();
  const pulse = await request(`console/pulse?${new URLSearchParams(network ? { network } : {})}`);
  showAccess(pulse.may_write);
  showNetworks(pulse.networks, pulse.network);
  if (!pulse.may_write) closeOrderForm();
  if (pulse.version === null) {
    [drawn, step] = [null, null];
    byId("name").textContent = "";
    showNotice(...whatToDo(pulse));
    return pulse;
  }
  const query = new URLSearchParams({ ...(route && { route }), direction });
  const path = `console/networks/${encodeURIComponent(pulse.network)}/view?${query}`;
  if (drawn !== path + pulse.version) {
    const [view] = await Promise.all([request(path, { patienceMs: VIEW_PATIENCE_MS }), loadPlotly()]);
    step = view.step;
    byId("name").textContent = view.name;
    showBoard();
    showStatus(step, pulse, null);
    for (const show of [showLines, showPanels, showOrders, showProposals, followView]) show(view);
    await showDiagrams(view);
    drawn = path + pulse.version;
  }
  return pulse;
}

function whatToDo({ network, networks }) {
  const address = new URL(".", location).href.replace(/\/$/, "");
  if (networks.length === 0) {
    const text = "Upload a scenario to /v1/networks, or start the service with one:";
    return ["This service has no network yet", text, "metrompc serve SCENARIO"];
  }
  if (!networks.includes(network)) {
    const text = `This service has: ${networks.join(", ")}. Choose one above.`;
    return [`There is no network “${network}”`, text, ""];
  }
  const named = network === "default" ? "" : ` --network ${network}`;
  return [
    "Waiting for the first measurement",
    `The diagram appears when a dispatch system posts to /v1/networks/${network}/steps. ` +
      "To try it with the simulated metro, run:",
    `metrompc plant SCENARIO --url ${address}${named} --pace 10`,
  ];
}

for (const event of ["hashchange", "orderschange", "visibilitychange"]) {
  addEventListener(event, () => {
    woken = true;
    wake();
  });
}

for (;;) {
  woken = false;
  try {
    const pulse = await update();
    showStatus(step, pulse, null);
  } catch (failure) {
    if (failure.status === 401) {
      [drawn, step] = [null, null];
      showStatus(null, null, null);
      await askForKey();
      continue;
    }
    showStatus(step, null, failure);
    if (!(failure instanceof Refusal)) reportError(failure);
  }
  if (!woken) {
    await new Promise((resolve) => {
      wake = resolve;
      setTimeout(resolve, POLL_MS);
    });
  }
}
