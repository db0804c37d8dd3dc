"""Readers, units, writers and checkpoints.

Private: the stable names are those in ``cryofem.__all__``.
"""
