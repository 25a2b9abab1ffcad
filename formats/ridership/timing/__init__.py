"""The days and times of counts, however they are spelt."""
