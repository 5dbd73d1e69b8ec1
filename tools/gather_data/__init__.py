"""Build the folders of recordings that the benchmarks and the built-in models read."""
