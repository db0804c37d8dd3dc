"""Physics as pure functions from fields to UFL, and the flow and friction laws.

Private: the stable names are those in ``cryofem.__all__``.
"""
