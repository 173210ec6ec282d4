"""One module for each command, named after it. Each imports what it needs only when it runs.

A module has `PURPOSE`, `add_options(parser)`, and either `execute(options)`, which one process calls on its own,
or `execute_together(options, team, signals)`, which every rank calls.
"""
