"""The equations of sea ice, in SI units. These forms define the scheme."""
