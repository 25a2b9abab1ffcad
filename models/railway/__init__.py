"""The track, the trains and their timetable, and the limits that they keep."""
