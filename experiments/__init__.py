"""A folder for each case, with its settings, set-up, checks and figure; and their `framework`."""
