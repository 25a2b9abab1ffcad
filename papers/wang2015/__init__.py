"""Wang 2015: a network, on the event-driven model."""
