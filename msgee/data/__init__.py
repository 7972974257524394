"""From a frame of intervals or visits to checked histories."""
