"""The log, the metrics and readiness."""
