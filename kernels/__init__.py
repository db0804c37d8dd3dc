"""Compiled inner loops, each tested equal to its UFL form.

Private: the stable names are those in ``cryofem.__all__``.
"""
