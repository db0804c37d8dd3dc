"""Land ice through time: thickness, enthalpy, and their coupling to the flow."""
