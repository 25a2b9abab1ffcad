"""A better timetable, made beforehand from the forecast. No step uses it."""
