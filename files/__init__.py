"""Files: `reading` a user's, `writing` a run's, and the `units_and_time` of both."""
