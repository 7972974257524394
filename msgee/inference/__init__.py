"""Arrays only: influence values, multipliers and curves."""
