"""The unit of time for land ice."""

SECONDS_PER_YEAR = 31_556_926
