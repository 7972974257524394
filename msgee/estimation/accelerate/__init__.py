"""Short cuts for large fits: representative rows, and an expansion. They change no result."""
