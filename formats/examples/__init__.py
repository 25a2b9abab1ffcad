"""Scenarios that ship with the package."""

from pathlib import Path

BEIJING = Path(__file__).parent / "beijing" / "scenario.toml"
BEIJING_BLOCKED = BEIJING.with_name("blocked-bdz-30min.toml")
YIZHUANG = Path(__file__).parent / "yizhuang" / "scenario.toml"
TWO_LOOPS = Path(__file__).parent / "two-loops" / "scenario.toml"
