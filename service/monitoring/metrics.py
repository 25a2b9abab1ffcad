"""Prometheus metrics. Counters belong to this process. Gauges come from the store at each scrape,
so every replica gives the same."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from metrompc.models.messages.plan import FallbackReason, FeedState, Plan
from metrompc.service.networks.registry import Networks
from metrompc.service.networks.status import read_statuses
from metrompc.service.store import StoreDownError

_STEP_BUCKETS_S = (0.05, 0.1, 0.25, 0.5, 1, 2, 3, 4, 5, 7.5, 10, 20, 30, 60)


class Metrics:
    def __init__(self, networks: Networks) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(_FromStore(networks))

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, namespace="metrompc", registry=registry)

        self._step_s = Histogram(
            "metrompc_step_seconds",
            "From a measurement's arrival until its step is stored.",
            ["network"],
            buckets=_STEP_BUCKETS_S,
            registry=registry,
        )
        self._steps = counter("steps", "Steps made.", "network", "source")
        self._fallbacks = counter("fallbacks", "Steps that fell back.", "network", "reason")
        self._warnings = counter("warnings", "Warnings in plans.", "network", "code")
        self.polls = counter("polls", "Polls of GTFS-Realtime feeds.", "network", "outcome")
        self.requests = counter("requests", "HTTP requests answered.", "status")

    def count_step(self, network_id: str, plan: Plan, took_s: float) -> None:
        self._step_s.labels(network_id).observe(took_s)
        self._steps.labels(network_id, plan.source).inc()
        for reason in FallbackReason:
            self._fallbacks.labels(network_id, reason.value).inc(plan.reason is reason)
        for warning in plan.warnings:
            self._warnings.labels(network_id, warning.code.value).inc()


@dataclass(frozen=True, eq=False)
class _FromStore(Collector):
    networks: Networks

    def collect(self) -> Iterator[GaugeMetricFamily]:
        def gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"metrompc_{name}", meaning, labels=["network", *labels])

        try:
            statuses, up = read_statuses(self.networks, datetime.now(UTC)), True
        except StoreDownError:
            statuses, up = [], False
        yield GaugeMetricFamily("metrompc_store_up", "Whether the store answers.", value=up)
        age = gauge("feed_age_seconds", "Since the last new measurement arrived.")
        measured = gauge("feed_timestamp_seconds", "The last measurement's own time.")
        feed = gauge("feed_state", "1 for the state that the feed is in.", "state")
        stale = gauge("stale_trains", "Trains that are predicted for want of a report.")
        late = gauge("lateness_seconds", "Of running trains at their next departure.", "statistic")
        error = gauge("forecast_error_seconds", "Mean error of recent forecasts.", "minutes_ahead")
        for status in statuses:
            if (last := status.last_step) is not None:
                age.add_metric([status.id], last.age_s)
                measured.add_metric([status.id], last.time.timestamp())
                stale.add_metric([status.id], last.stale_trains)
                late.add_metric([status.id, "mean"], last.mean_late_s)
                late.add_metric([status.id, "max"], last.max_late_s)
                for minutes, error_s in last.forecast_error_s.items():
                    error.add_metric([status.id, str(minutes)], error_s)
                for state in FeedState:
                    feed.add_metric([status.id, state.value], state is last.feed)
        yield from (age, measured, feed, stale, late, error)
