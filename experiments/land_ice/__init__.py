"""What the land-ice cases share: settings, and the steps from them to results."""
