"""Other people's files, in and out. Nothing here knows a solver or HTTP."""
