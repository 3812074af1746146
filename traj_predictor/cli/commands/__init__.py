"""One module per command, each with `add_arguments(parser)` and `run(arguments)`.

The first line of a module's docstring is its help. What is slow to import, or optional, is imported in `run`.
"""
