"""Compare methods, rank channels and features, and label by a threshold."""
