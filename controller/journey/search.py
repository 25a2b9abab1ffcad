from controller.rules import timetable as journey  # noqa
