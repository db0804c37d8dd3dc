"""The Greenland studies of Cuzzone et al. (2018) and Zhang et al. (2011)."""
