"""Run jobs on cores or a cluster, and cache their results."""
