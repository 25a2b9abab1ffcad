"""Scenarios that ship with the package."""

from pathlib import Path

BEIJING = Path(__file__).parent / "beijing" / "scenario.toml"
