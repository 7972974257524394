"""What each stay weighs at each time, and how a cluster moves the weights that are estimated."""
