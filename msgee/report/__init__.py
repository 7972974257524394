"""Words, tables, formats and plots. It is handed numbers, and computes no statistic."""
