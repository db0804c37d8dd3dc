"""The cases of the command line: settings, set-up, checks and figure.

Private: the stable names are those in ``cryofem.__all__``.
"""
