"""Land ice. A `sheet` joins its `geometry`, its `flow` and a folder for each kind of process."""
