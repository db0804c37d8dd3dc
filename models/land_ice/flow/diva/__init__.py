"""The depth-integrated viscosity approximation."""
