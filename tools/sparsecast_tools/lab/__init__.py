"""The five published methods that sparsecast grows out of, and their experiments."""
