"""Constants that were tuned on the benchmark's workloads. They change speed, never results.

A *cell* is one stay at one time. The tolerances on which results do rest stand beside their rules.
"""

# Blocks of times on the plain rows.
MOST_CELLS = 16_000_000
MOST_CLUSTER_CELLS = 4_000_000
GOOD_CELLS = 1_600_000
#: A block ends early where beta moves quickly, though not before it has these times and cells.
GOOD_TURNOVER, SHORT_BLOCK, SHORT_BLOCK_CELLS = 0.18, 40, 400_000
BLOCK_OVERHEAD_CELLS = 60_000
ROW_OVERHEAD_CELLS = 5
FEWEST_ROUGH_CELLS = 50_000
#: A task is a fraction of a second, which keeps the bar moving and Ctrl-C prompt.
TASK_CELLS = 15_000_000

# When an expansion about an anchor pays.
FEWEST_EXPANDED_CELLS, FEWEST_EXPANDED_TIMES, MOST_EXPANDED_COEFFICIENTS = 350_000, 40, 12
EXPANDED_TILE_CELLS = 48_000

# When representatives pay. A stretch ends once its risk set has turned over this many times.
TURNOVER = 2.5
TURNOVER_IF_ESTIMATED = 4  # With estimated weights a stretch costs more to start.
FEWEST_AT_RISK, FEWEST_REPRESENTED_TIMES = 1000, 10
LEAST_RANK, MOST_RANK = 24, 640
MOST_TOTALS = 10_000_000
MOST_MARTINGALES = 60_000_000

# Costs, in cells on the plain rows.
SNAPSHOT_COST = 0.3
PRODUCT_COST = 0.002
STRETCH_COST = 400_000
BLOCK_COST = 30_000

# The pilot fit, from which representatives are chosen.
PILOT_TIMES, KNOWN_TIMES = 10, 64
PILOT_COUNT = 1500
PROBED_ROWS = 400
