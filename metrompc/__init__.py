"""Closed-loop model predictive control for metro networks. Every module in it is private."""
