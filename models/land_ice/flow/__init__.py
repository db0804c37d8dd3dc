"""The stress balances."""
