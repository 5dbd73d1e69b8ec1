"""The signal path: its settings, its filters and the quality gate."""
