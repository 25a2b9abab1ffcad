// The time-distance diagrams of the chosen lines, with an order's preview or a proposal on top.

import { Refusal } from "./api.js";
import { byId, make } from "./dom.js";
import { UNLABELLED_PX, plot, stationLabels } from "./plot.js";

const STACKED = matchMedia("(max-width: 900px)");
const holder = byId("diagrams");
const legend = [...byId("legend").children];
let view = null;
let previews = null;
let proposed = null;
let drawnSize = "";
let loading = null;

const size = () => `${holder.clientWidth} ${holder.clientHeight}`;

// Plotly takes a while to start. Doing that while the service prepares the first view saves time.
export function loadPlotly() {
  loading ??= new Promise((onload, fail) => {
    const onerror = () => {
      loading = null;
      script.remove();
      fail(new Refusal(0, "the charts' script did not load"));
    };
    const script = make("script", { src: "console/plotly.js", onload, onerror });
    document.head.append(script);
  });
  return loading;
}

export function showDiagrams(latest) {
  view = latest;
  const bands = view.load_bands.map(({ name, colour, width }) => {
    const sample = make("i");
    sample.style.borderTop = `${width + 1}px solid ${colour}`;
    return make("li", {}, sample, name);
  });
  byId("legend").replaceChildren(...legend.slice(0, 3), ...bands, ...legend.slice(3));
  return draw();
}

// Takes a trace for each direction, or null to clear them.
export function showPreview(latest) {
  if (latest === previews) return;
  previews = latest;
  draw();
}

// The same for a proposal, which an order's preview hides.
export function showProposal(latest) {
  if (latest === proposed) return;
  proposed = latest;
  draw();
}

async function draw() {
  byId("preview-key").hidden = !previews;
  byId("proposal-key").hidden = previews || !proposed;
  if (!view || !holder.clientWidth) return;
  drawnSize = size();
  while (holder.children.length > view.lines.length) {
    Plotly.purge(holder.lastChild.lastChild);
    holder.lastChild.remove();
  }
  while (holder.children.length < view.lines.length) {
    holder.append(make("figure", {}, make("figcaption"), make("div", { className: "diagram" })));
  }
  const figures = [...holder.children];
  view.lines.forEach(({ title, figure }, at) => {
    const { firstChild: caption, lastChild: element } = figures[at];
    caption.textContent = figure ? title : `${title}: no train runs on this line around now.`;
    caption.hidden = figure && view.lines.length === 1;
    element.hidden = !figure;
  });
  const layouts = view.lines.map(({ figure }) => figure && zoomed(figure.layout));
  const shared = !STACKED.matches && mirrored(...layouts);
  const widths = layouts.map((of, at) => (of ? stationLabels(figures[at].lastChild, of).width : 0));
  if (shared) {
    // The way back runs up the page, beside the same station names.
    const { range } = layouts[1].yaxis;
    layouts[1].yaxis = { ...layouts[1].yaxis, range: [...range].reverse(), showticklabels: false };
    widths[1] = UNLABELLED_PX;
  }
  if (holder.scrollHeight > holder.clientHeight + 1) layouts.filter(Boolean).forEach(putTimesOnTop);
  holder.style.gridTemplateColumns =
    layouts.length > 1 ? `calc(50% + ${(widths[0] - widths[1]) / 2}px) minmax(0, 1fr)` : "";
  await Promise.all(
    view.lines.map((line, at) => {
      figures[at].firstChild.style.paddingLeft = `${widths[at]}px`;
      return line.figure && plot(figures[at].lastChild, { data: traces(line), layout: layouts[at] });
    }),
  );
}

function zoomed(layout) {
  const [share, now] = [Number(byId("span").value), view.step.time_s];
  const range = layout.xaxis.range.map((edge) => now + share * (edge - now));
  return { ...layout, xaxis: { range, fixedrange: true } };
}

// The foot of a very long line is out of sight until it is scrolled to.
function putTimesOnTop(layout) {
  layout.xaxis.side = "top";
  layout.annotations = layout.annotations.filter((note) => note.yref !== "paper");
}

function mirrored(out, back) {
  if (!out || !back || out.meta.names.length !== back.meta.names.length) return false;
  return out.meta.names.every(
    (name, row) =>
      name === back.meta.names.at(-1 - row) &&
      Math.abs(out.yaxis.tickvals[row] + back.yaxis.tickvals.at(-1 - row) - 1) < 0.005,
  );
}

function traces({ figure, direction_id }) {
  const preview = (previews ?? proposed)?.[direction_id];
  if (!preview?.x.length) return figure.data;
  const faded = (trace) => (trace.name.startsWith("plan") ? { ...trace, opacity: 0.35 } : trace);
  return [...figure.data.slice(0, -1).map(faded), preview, figure.data.at(-1)];
}

byId("span").onchange = draw;
new ResizeObserver(() => requestAnimationFrame(() => size() !== drawnSize && draw())).observe(holder);
