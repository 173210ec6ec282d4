"""Every table by its name: its heading in docs/explanation/performance.md, and the function that measures it."""

# Those that take minutes together, and run when none is named.
MAIN = {
    "answer": ("Time to the same answer", "against_baseline:same_answer"),
    "bias": ("Bias", "bias:bias"),
    "euler": ("Step for step", "against_baseline:euler"),
    "grids": ("Large grids", "against_baseline:large_grids"),
    "loops": ("Against plain loops", "contest:plain_loops"),
    "walls": ("Walls", "costs:walls"),
    "gauges": ("Currents and observables", "costs:gauges"),
    "salt": ("A salt", "salt:salt"),
    "spheres": ("Hard spheres", "spheres:spheres"),
    "species": ("Independent species", "costs:species"),
    "checkpoints": ("Checkpoints", "costs:checkpoints"),
    "startup": ("Starting", "startup:startup"),
    "linearity": ("Linearity", "costs:linearity"),
    "memory": ("Memory", "costs:memory"),
}
TABLES = MAIN | {
    "presets": ("Other presets", "against_baseline:other_cases"),
    "schemes": ("Schemes", "against_baseline:schemes"),
    "tables": ("Reading tables", "reading:tables"),
    "dumps": ("Reading dumps", "dumps:dumps"),
    "codes": ("Against other codes", "contest:other_codes"),
    "model-b": ("Model B", "model_b:model_b"),
    "ranks": ("Two ranks", "ranks:two_ranks"),
    "projection": ("Many ranks", "projection:projection"),
}
