"""Reading users' files: the scenario, its GTFS feed, its demand, and the events of a run."""

from models.reading.events import load_events
from models.reading.loading import load_actual_demand, load_scenario
from models.reading.source import Source, load_source
from models.reading.spellings import parse_service_date
from models.reading.starter import StarterRequest, starter_text

__all__ = [
    "Source",
    "StarterRequest",
    "load_actual_demand",
    "load_events",
    "load_scenario",
    "load_source",
    "parse_service_date",
    "starter_text",
]
