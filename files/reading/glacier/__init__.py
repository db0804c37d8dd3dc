"""A user's glacier, read from its files and checked. It knows no settings and no model."""
