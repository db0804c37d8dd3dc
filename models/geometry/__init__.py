"""What is ice, ocean, lake, grounded, floating, front and iceberg, for every land-ice model."""
