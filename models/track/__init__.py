"""The one model of the track: its resources, the order of trains on each, and the event graph."""
