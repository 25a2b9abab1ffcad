"""A page that sets a fitted demand against the counts."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

import numpy as np
import plotly.graph_objects as go

from metrompc.models.errors import InputError
from metrompc.models.railway.clock import format_clock
from metrompc.models.recorded.counts import LOAD, ON
from metrompc.models.recorded.demand_fit import Fit
from metrompc.service.console.figure import plotly_script

_STYLE = "body { font: 16px/1.45 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto }"


def write_fit_report(
    path: Path, fits: Mapping[str, Fit], sections: Sequence[str], notes: Mapping[str, list[str]]
) -> None:
    """`notes` are by heading."""
    parts = [f"<title>Fitted demand</title><style>{_STYLE}</style><h1>Fitted demand</h1>"]
    for heading, texts in notes.items():
        parts += [f"<h2>{heading}</h2><ul>", *(f"<li>{escape(t)}</li>" for t in texts), "</ul>"]
    parts.append(f"<script>{plotly_script().read_text(encoding='utf-8')}</script>")
    for kind, fit in fits.items():
        parts.append(f"<h2>{kind}</h2>")
        parts += (
            f.to_html(full_html=False, include_plotlyjs=False) for f in _charts(fit, sections)
        )
    try:
        path.write_text('<!doctype html><meta charset="utf-8">' + "\n".join(parts), "utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write the report: {error.strerror}") from error


def _charts(fit: Fit, sections: Sequence[str]) -> list[go.Figure]:
    kind, what = (LOAD, "carried") if np.nansum(fit.counted[LOAD]) else (ON, "who got on")
    counted, fitted, edges_s = fit.counted[kind], fit.fitted[kind].round(), fit.demand.edges_s
    known, unit = ~np.isnan(counted), f"People {what} in {np.ptp(edges_s[:2]) / 60:.0f} min"
    most, busiest = np.nanmax(counted, initial=1), np.nansum(counted, axis=1).argmax()
    points = go.Scatter(x=counted[known].round(), y=fitted[known], mode="markers", marker_size=4)
    everywhere = go.Figure([points, go.Scatter(x=[0, most], y=[0, most], mode="lines")])
    everywhere.update_layout(title=f"{unit}: every section and interval", showlegend=False)
    everywhere.update_layout(xaxis_title="Counted", yaxis_title="Fitted")
    clocks = [format_clock(edge_s)[:-3] for edge_s in edges_s[:-1]]
    day = go.Figure(
        go.Scatter(x=clocks, y=counted[busiest].round(), name="Counted", mode="markers")
    )
    day.add_scatter(x=clocks, y=fitted[busiest], name="Fitted", mode="lines")
    day.update_layout(title=f"{unit}: {escape(sections[busiest])}", xaxis_nticks=12)
    return [each.update_layout(template="plotly_white") for each in (everywhere, day)]
