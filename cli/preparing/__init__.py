"""From an agency's files to a scenario: `init`, `check` and `calibrate`."""
