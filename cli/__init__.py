"""The `metrompc` command and its reports."""
