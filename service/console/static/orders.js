// The orders in force, and sending changes to them.

import { request } from "./api.js";
import { byId, fill, make } from "./dom.js";

let network = null;

export function showOrders(view) {
  network = view.network;
  const rows = view.orders.map(({ id, text }) => {
    const revoke = { id: `revoke-${id}`, value: id, ariaLabel: `Revoke: ${text}` };
    const button = make("button", { ...revoke, className: "writes" }, "Revoke");
    return make("li", { className: "order" }, make("span", {}, text), button);
  });
  fill(byId("orders"), rows.length ? rows : [make("li", { className: "quiet" }, "None in force.")]);
}

// Returns whether the service accepted the change.
async function change(path, options, failed) {
  byId("order-error").textContent = byId("order-warning").textContent = "";
  try {
    const reply = await request(`v1/networks/${encodeURIComponent(network)}/orders${path}`, options);
    byId("order-warning").textContent = reply?.warnings?.join(" ") ?? "";
    return true;
  } catch (refusal) {
    const cure = refusal.status ? "" : " Look at the list of orders before you try again.";
    byId("order-error").textContent = `${failed}: ${refusal.message}.${cure}`;
    return false;
  } finally {
    dispatchEvent(new Event("orderschange"));
  }
}

export const giveOrder = (body) => change("", { method: "POST", body }, "Could not give the order");

byId("orders").onclick = async ({ target }) => {
  if (!target.matches("button")) return;
  const path = `/${encodeURIComponent(target.value)}`;
  if (await change(path, { method: "DELETE" }, "Could not revoke")) byId("new-order").focus();
};
