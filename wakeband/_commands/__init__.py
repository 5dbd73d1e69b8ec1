"""The commands of `wakeband`, one to a module.

Each has a docstring, whose first line is its summary and whose rest ends its `--help`, then
`add_arguments(parser)` and `run(arguments)`. Heavy imports go inside `run`, so that every command
starts quickly and works on the base install.
"""
