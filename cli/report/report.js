// Draws the report's figures. It shares one script with plot.js.

const embedded = (id) => JSON.parse(document.getElementById(id).textContent);
const figuresByLine = embedded("diagrams");
const chartFigures = embedded("charts");
const line = document.getElementById("line");
const hour = document.getElementById("hour");
const diagrams = [...document.querySelectorAll(".diagram")];
const charts = [...document.querySelectorAll(".chart")];

const drawAll = (elements, figures) =>
  Promise.all(elements.map((element, at) => plot(element, figures[at], { doubleClick: "reset" })));

// Stations are named once for each pair of diagrams, which still get the same width.
function shareStationNames(figures) {
  const paired = diagrams.length > 1 && !matchMedia("(max-width: 900px)").matches;
  const { width } = stationLabels(diagrams[0], figures[0].layout);
  const columns = paired ? `calc(50% + ${(width - UNLABELLED_PX) / 2}px) minmax(0, 1fr)` : "";
  document.getElementById("pairs").style.gridTemplateColumns = columns;
  figures.forEach(({ layout }, at) => {
    layout.yaxis.showticklabels = !paired || at % 2 === 0;
    const caption = diagrams[at].previousElementSibling;
    caption.style.paddingLeft = `${layout.yaxis.showticklabels ? width : UNLABELLED_PX}px`;
  });
  return figures;
}

function inChosenHour({ data, layout }) {
  return { data, layout: { ...layout, xaxis: { range: JSON.parse(hour.value) ?? layout.xaxis.range } } };
}

async function draw() {
  if (line) {
    await drawAll(diagrams, shareStationNames(figuresByLine[line.selectedIndex]).map(inChosenHour));
  }
  await drawAll(charts, chartFigures);
}

function zoomTogether(elements) {
  for (const element of elements) {
    element.on("plotly_relayout", () => {
      const range = element.layout.xaxis.range;
      for (const other of elements) {
        if (String(other.layout.xaxis.range) !== String(range)) {
          Plotly.relayout(other, { "xaxis.range": [...range] });
        }
      }
    });
  }
}

await draw();
zoomTogether(diagrams);
for (const choice of [line, hour]) choice?.addEventListener("change", draw);
addEventListener("resize", draw);
