"""`metrompc demo` at a fraction of its cost: `headway`, and a retiming of only one round."""

_COMMAND = """
from unittest.mock import patch
from metrompc.cli.main import main
with patch.multiple("metrompc.controller.retiming.search", _BOLD_S=(120,), _CAREFUL_S=()):
    main()
"""
QUICK_DEMO = ("-c", _COMMAND, "demo", "--controller", "headway")
"""Arguments for Python."""
