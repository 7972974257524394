"""Representative rows, which make a large fit linear in the subjects. They change no result."""
