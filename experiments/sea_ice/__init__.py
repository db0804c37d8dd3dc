"""The sea-ice cases."""
