"""The numbers that van Dongen et al. (2018) print."""

PAPER = "van Dongen et al. (2018)"
