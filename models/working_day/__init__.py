"""Which trains really run which trips: the timetable and a short list of edits."""
