"""The third stage of a step: which trains should turn short of a blocked line."""
