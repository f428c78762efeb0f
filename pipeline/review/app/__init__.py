"""`perilmap serve`: what-if questions on a finished run, in a browser."""
