"""The experiments of van Dongen et al. (2018), for Stokes coupled to the shallow shelf."""
