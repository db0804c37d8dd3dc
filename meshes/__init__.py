"""Footprints, their extrusion into columns, and what every layer needs to run under MPI.

Private: the stable names are those in ``cryofem.__all__``.
"""
