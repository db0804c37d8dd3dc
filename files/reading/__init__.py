"""Readers of `maps` and `shapes`, and the `text`, `netcdf` and `frames` that they share."""
