"""Running jobs on cores or a cluster, and caching their results."""
