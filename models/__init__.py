"""Ice models: the `core` that steps them, `land_ice`, `sea_ice` and `inversion`."""
