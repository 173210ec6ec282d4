from pathlib import Path

REAL = Path(__file__).parents[2] / "data" / "lammps"


def frame(step, rows, columns="x", box=((0, 8), (0, 1), (0, 1)), flags="pp pp pp", time=None):
    lines = [] if time is None else ["ITEM: TIME", time]
    lines += ["ITEM: TIMESTEP", step, "ITEM: NUMBER OF ATOMS", len(rows), f"ITEM: BOX BOUNDS {flags}"]
    lines += [*(" ".join(map(str, bounds)) for bounds in box), f"ITEM: ATOMS {columns}", *rows]
    return "".join(f"{line}\n" for line in lines)


def write(name, *frames):
    Path(name).write_text("".join(frames))
    return name


def still(name, rows, **options):
    """The same atoms at each of the case's three samples."""
    return write(name, *(frame(step, rows, **options) for step in (0, 10, 20)))


def counting(name, steps):
    """Each frame has as many atoms as its step, so a sample shows which frame it came from."""
    return write(name, *(frame(step, [1.0] * step) for step in steps))
