"""Newton's method, Krylov solvers and the column multigrid.

Private: the stable names are those in ``cryofem.__all__``.
"""
