"""From a frame to checked histories and a design matrix; converters between layouts."""
