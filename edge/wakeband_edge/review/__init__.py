"""Look back at the drives in a log."""
