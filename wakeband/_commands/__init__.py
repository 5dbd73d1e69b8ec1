"""The commands of `wakeband`, one to a module.

Each has a docstring, whose first line is its summary and whose rest ends its `--help`, then
`add_arguments(parser)` and `run(arguments)`. Only the module of the command that runs is
imported. Whatever needs an extra is imported inside `run`, so that `--help` works without it.
"""
