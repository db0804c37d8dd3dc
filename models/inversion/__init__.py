"""Fitting a parameter of a law to the observed surface speed."""
