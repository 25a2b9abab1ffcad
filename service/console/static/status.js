// The state of the feed, the solver and the connection. Trouble gets a bar across the whole page.

import { byId, duration, fill, make } from "./dom.js";

const FALLBACKS = {
  deadline: "the optimiser ran out of time",
  solver_failed: "the solver failed",
  rejected: "the optimiser's plan broke a limit",
};
const FEEDS = {
  stale: ["STALE FEED", "The reports no longer change."],
  empty: ["EMPTY FEED", "The last measurement reported no train."],
};
const PREDICTED = "Positions are predicted, not reported. Check the dispatch system's feed.";

// `step` is null before the first one; `failure` is why the service cannot be read, if it cannot.
export function showStatus(step, pulse, failure) {
  const silent = step && pulse?.silent;
  const alarms = [];
  if (failure) {
    const old = step ? `What you see is from ${step.clock}. ` : "";
    const cure = `${old}Check that the service and its store are running; the console keeps trying.`;
    alarms.push(["NO CONNECTION", `Cannot update: ${failure.message}. ${cure}`]);
  } else if (silent) {
    const text = `No measurement has come since that of ${step.clock}, so this advice is old.`;
    alarms.push(["STALE FEED", `${text} Check that the dispatch system is still posting.`]);
  } else if (step && step.feed !== "live") {
    const [title, text] = FEEDS[step.feed];
    alarms.push([title, `${text} ${PREDICTED}`]);
  }
  const feedTrouble = alarms[0]?.[0];
  if (step?.source === "fallback") {
    const why = `${FALLBACKS[step.reason]}${step.detail ? ` (${step.detail})` : ""}`;
    const cure = "If it lasts, read the service's log.";
    alarms.push(["FALLBACK", `This plan comes from a simple rule, because ${why}. ${cure}`]);
  } else if (step?.parts_fallen_back) {
    const text = "Part of the network is planned by a simple rule. The warnings say which, and why.";
    alarms.push(["FALLBACK", text]);
  }

  const bar = ([title, text]) =>
    make("p", { className: title === "FALLBACK" ? "amber" : "red" }, make("b", {}, `⚠ ${title}`), text);
  fill(byId("alarms"), alarms.map(bar));
  document.title = [alarms[0] && `⚠ ${alarms[0][0]}`, "metrompc console"].filter(Boolean).join(" · ");
  document.body.classList.toggle("outdated", Boolean(failure || silent));

  showShadowMode(step);
  byId("clock").textContent = step?.clock ?? "";
  const feed = feedTrouble ? `⚠ ${feedTrouble}` : step && `✓ Feed live, ${duration(pulse.age_s)} ago`;
  pill("feed", step && feed, feedTrouble && "red");
  const fellBack = alarms.some(([title]) => title === "FALLBACK");
  const solver = step && `${step.controller}, step ${step.number}, ${step.took_s.toFixed(1)} s`;
  pill("solver", step && `${fellBack ? "⚠ FALLBACK:" : "✓"} ${solver}`, fellBack && "amber");
}

function showShadowMode(step) {
  const shadow = step?.controller === "observe";
  byId("shadow").hidden = !shadow;
  byId("advice-title").textContent = shadow ? "Forecast only" : "Advice";
  if (!shadow) return;
  const errors = Object.entries(step.forecast_error_s).map(
    ([minutes, error_s]) => `${Math.round(error_s)} s at ${minutes} min ahead`,
  );
  const score = errors.length ? `Its recent error: ${errors.join(", ")}.` : "Its error is not known yet.";
  fill(byId("shadow"), [make("b", {}, "SHADOW MODE"), make("span", {}, `These times are a forecast, not advice. ${score}`)]);
}

function pill(id, text, level) {
  Object.assign(byId(id), { hidden: !text, textContent: text, className: `pill ${level || ""}` });
}
