"""Last stage: times for the coming calls, checked and put into words."""
