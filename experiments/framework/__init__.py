"""What cases share: `settings`, `cases`, the `runner`, `recording` and `figures`."""
