// Draws a figure whose x values are seconds of the service day. Reports embed this file too.

export const UNLABELLED_PX = 18; // the left margin, where stations are not named
const GRID = "#e6eaef";
const SMALLEST_LABEL_PX = 10;
const ruler = document.createElement("canvas").getContext("2d");

export function plot(element, { data, layout }, config = {}) {
  // A date without a zone, so that the axis shows the metro's clock wherever the browser is.
  const clock = (seconds) =>
    seconds === null
      ? null
      : new Date((seconds + layout.meta.clock_offset_s) * 1000).toISOString().slice(0, 23);
  const style = getComputedStyle(element);
  const size = parseFloat(style.fontSize);
  const labels = layout.yaxis.ticktext && stationLabels(element, layout);
  const left = labels && layout.yaxis.showticklabels !== false ? labels.width : UNLABELLED_PX;

  return Plotly.react(
    element,
    data.map((trace) => ({ ...trace, x: trace.x.map(clock) })),
    {
      margin: { l: left, r: 1.4 * size, t: 1.7 * size, b: 1.9 * size, pad: 3 },
      ...layout,
      width: element.clientWidth,
      height: element.clientHeight,
      font: { family: style.fontFamily, size, color: style.color },
      hovermode: layout.hovermode ?? "closest",
      shapes: (layout.shapes ?? []).map((shape) =>
        shape.xref === "paper" ? shape : { ...shape, x0: clock(shape.x0), x1: clock(shape.x1) },
      ),
      annotations: (layout.annotations ?? []).map((note) =>
        note.xref === "paper" ? note : { ...note, x: clock(note.x) },
      ),
      xaxis: {
        ...layout.xaxis,
        type: "date",
        range: layout.xaxis.range.map(clock),
        tickformat: "%H:%M",
        tickangle: 0,
        nticks: Math.round((element.clientWidth - left) / (4.5 * size)),
        gridcolor: GRID,
      },
      yaxis: {
        ...layout.yaxis,
        automargin: !labels,
        zeroline: false,
        gridcolor: GRID,
        tickfont: { size: labels?.size ?? size },
      },
    },
    { displayModeBar: false, showTips: false, ...config },
  );
}

// Makes the element tall enough for every station's name, and returns the size of their type and
// the width that they need.
export function stationLabels(element, { meta, yaxis: { tickvals } }) {
  const style = getComputedStyle(element);
  const usual = parseFloat(style.fontSize);
  element.style.minHeight = `${tickvals.length * (SMALLEST_LABEL_PX + 2) + 4 * usual}px`;
  const closest = Math.min(...tickvals.slice(1).map((at, row) => at - tickvals[row]));
  const room = Math.floor(0.85 * closest * (element.clientHeight - 4 * usual));
  const size = Math.max(SMALLEST_LABEL_PX, Math.min(usual, room));
  ruler.font = `${size}px ${style.fontFamily}`;
  return { size, width: Math.max(...meta.names.map((name) => ruler.measureText(name).width)) + 14 };
}
