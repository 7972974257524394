"""What is estimated from a fit: contrasts, predictions, margins and means of states."""
