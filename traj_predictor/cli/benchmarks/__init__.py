"""The data sets of `benchmark`.

Each module has `DATA_SETS` (help by name), `add_arguments(parser)`, `run(arguments)`, which returns what
`--json` prints, and `describe(result)`, which returns the same as text. `arguments.data_set` is the name.
"""
