"""Labels, summaries and plots."""
