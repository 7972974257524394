"""Arrays only: risk sets, estimability and the two engines."""
