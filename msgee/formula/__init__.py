"""From text and columns to a design matrix, for the fit and for new rows."""
