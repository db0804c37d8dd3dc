"""A user's own glacier or ice sheet, from a TOML file."""
