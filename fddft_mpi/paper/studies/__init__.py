"""One module for each study, named by its letter and its subject.

A module has `TITLE`; `runs(quick)`, which names the `Run`s that it needs; and `examine(evidence)`, which draws
its figures and yields its `Verdict`s. Studies that give a run the same name share it.
"""
