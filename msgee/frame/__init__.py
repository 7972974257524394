"""The columns of any data frame, as labels, numbers and times."""
