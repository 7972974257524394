"""From other layouts, and calendar dates, to intervals."""
