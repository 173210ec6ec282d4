"""One module for each command, named after it. Each imports what it needs only when it runs.

A module has `PURPOSE`, `add_options(parser)`, and either `execute(options)`, which the launcher's first process
calls, or `execute_together(options, team, signals)`, which every rank calls.
"""
