"""Ice models: weak forms joined to meshes and solvers.

Private: the stable names are those in ``cryofem.__all__``.
"""
