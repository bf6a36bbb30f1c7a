"""Input: carries what viewers send, and what processing finds, to a stream's source."""
