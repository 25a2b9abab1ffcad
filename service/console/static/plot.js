// Draws a figure whose x values are seconds of the service day. Reports embed this file too.

export const UNLABELLED_PX = 18; // the left margin, where stations are not named
const GRID = "#e6eaef";
const USUAL_TYPE_PX = 13;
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
    data.map((trace) => ({ ...enlarged(trace, size / USUAL_TYPE_PX), x: trace.x.map(clock) })),
    {
      margin: { l: left, r: 1.4 * size, t: 1.7 * size, b: 1.9 * size, pad: 3 },
      ...layout,
      width: element.clientWidth,
      height: element.clientHeight,
      font: { family: style.fontFamily, size, color: style.color },
      hoverlabel: { bgcolor: "white", bordercolor: style.color, font: { size } },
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
        // Otherwise Plotly measures each label, and remembers it for every place it has been.
        ticklabeloverflow: "allow",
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

// On a wall display, lines and marks grow with the type.
function enlarged(trace, scale) {
  if (scale <= 1) return trace;
  const times = (px) => (Array.isArray(px) ? px.map(times) : px * scale);
  const stroke = ({ width = 0, dash = "solid", ...rest } = {}) => ({
    ...rest,
    width: times(width),
    dash: dash.replace(/\d+/g, times),
  });
  const { line, marker } = trace;
  if (!marker) return { ...trace, line: stroke(line) };
  return { ...trace, marker: { ...marker, size: times(marker.size ?? 6), line: stroke(marker.line) } };
}

// Makes the element tall enough for every station's name, and returns the size of their type and
// the width that they need.
export function stationLabels(element, { meta, yaxis: { tickvals, ticktext } }) {
  const style = getComputedStyle(element);
  const usual = parseFloat(style.fontSize);
  element.style.minHeight = `${tickvals.length * (SMALLEST_LABEL_PX + 1) + 4 * usual}px`;
  const closest = Math.min(...tickvals.slice(1).map((at, row) => at - tickvals[row]));
  const room = Math.floor(0.85 * closest * (element.clientHeight - 4 * usual));
  const size = Math.max(SMALLEST_LABEL_PX, Math.min(usual, room));
  const widths = meta.names.map((name, row) => {
    ruler.font = `${ticktext[row].startsWith("<b>") ? "bold" : ""} ${size}px ${style.fontFamily}`;
    return ruler.measureText(name).width;
  });
  return { size, width: Math.max(...widths) + 14 };
}
