"""One trajectory in several files."""

import random
import resource
from pathlib import Path

import numpy as np
import pytest

from tests.workflows.lammps.dumps import frame, write

STEPS = range(0, 25, 5)
POSITIONS = dict(zip(STEPS, np.random.default_rng(3).uniform(0, 8, (5, 12)).round(4), strict=True))
COUNTS = [np.histogram(x, 4, (0, 8))[0].tolist() for x in POSITIONS.values()]
EVERY_FRAME = {"time__sample_every": 0.5}


def share(step, rank=0, ranks=1, ids=True, shift=0):
    """A rank holds a slab of the box, so atoms pass from file to file."""
    atoms = [(n, x) for n, x in enumerate((POSITIONS[step] + shift) % 8, 1) if x * ranks // 8 == rank]
    rows = [f"{n} 1 {x}" if ids else f"1 {x}" for n, x in atoms]
    return frame(step, rows, "id type x" if ids else "type x")


def run(name, steps=STEPS, ranks=1, by_frame=False, **options):
    groups = [[step] for step in steps] if by_frame else [steps]
    return [
        write(f"{name}.{rank}.{group[0]}", *(share(step, rank, ranks, **options) for step in group))
        for group in groups
        for rank in range(ranks)
    ]


def counts(results):
    return (results["density_mean"] * 2).tolist()


LAYOUTS = {
    "rank": lambda **ids: run("a", ranks=3, **ids),
    "frame": lambda **ids: run("a", by_frame=True, **ids),
    "both": lambda **ids: run("a", ranks=20, by_frame=True, **ids),
    "restart": lambda **ids: run("b", STEPS[:3], **ids) + run("a", STEPS[2:], **ids),
    "restart after the frame": lambda **ids: run("b", STEPS[:3], **ids) + run("a", STEPS[3:], **ids),
    "restart on more ranks": lambda **ids: run("b", STEPS[:3], 2, **ids) + run("a", STEPS[2:], 3, **ids),
    "all": lambda **ids: run("b", STEPS[:3], 2, True, **ids) + run("a", STEPS[2:], 2, True, **ids),
}


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_parts_are_joined_in_any_order_and_refused_otherwise(importer, layout, ids):
    names = LAYOUTS[layout](ids=ids)
    assert "--join" in importer.refusal(*names, **EVERY_FRAME)
    results = importer(*names, "--join", **EVERY_FRAME)
    assert (counts(results), results.attrs["trajectories"], importer.err) == (COUNTS, 1, "")
    random.Random(0).shuffle(names)
    assert importer.status(*names, "--join", **EVERY_FRAME) == 0 and "nothing to do" in importer.out
    assert counts(importer(*reversed(names), "--join", **EVERY_FRAME)) == COUNTS


@pytest.mark.parametrize("appended", [False, True])
def test_a_restart_replaces_the_frames_that_it_ran_again(importer, appended):
    lost = write("b", share(0), share(5), share(10, shift=2), share(15, shift=2))
    names = [*run("a", STEPS[2:]), lost]
    if appended:
        names = [write("c", Path(lost).read_text(), Path(names[0]).read_text())]
    assert "--join" in importer.refusal(*names)
    assert counts(importer(*names, "--join", **EVERY_FRAME)) == COUNTS
    assert "steps 10 to 15 of" in importer.err
    assert counts(importer(*names, "--join", "--first-step", 15, **EVERY_FRAME)) == COUNTS[3:]


@pytest.mark.parametrize("last", [3, 4])
def test_so_does_a_restart_that_was_saved_by_frame_on_other_ranks(importer, last):
    names = [*run("b", STEPS[:2], 2, True), *run("b", STEPS[2:], 2, True, shift=2)]
    names += run("a", STEPS[2 : last + 1], 6, True)
    assert counts(importer(*names, "--join", **EVERY_FRAME)) == COUNTS[: last + 1]
    assert "a restart begins at step 10" in importer.err


def test_trajectories_are_not_joined_and_may_be_declared_separate(importer):
    other = write("b", share(0), *(share(step, shift=2) for step in STEPS[1:]))
    assert "both hold atom 1 at step 0" in importer.refusal(*run("a"), other, "--join")
    assert importer(*run("a"), other).attrs["trajectories"] == 2
    assert importer(*run("a", ranks=2), "--separate")["particles_mean"].tolist() == [6, 6, 6]
    assert importer(*run("a"), *run("b", STEPS[1:], shift=2), **EVERY_FRAME).attrs["trajectories"] == 2
    assert "--join" in importer.refusal(*run("a"), *run("b", STEPS[1:]))


def test_a_file_named_twice_counts_once(importer):
    assert counts(importer(*run("a", ranks=2, ids=False) * 2, "--join", **EVERY_FRAME)) == COUNTS


def test_a_missing_part_is_noticed(importer):
    names = run("a", ranks=2, by_frame=True)
    for missing in (0, 3):
        assert "every rank" in importer.refusal(*names[:missing], *names[missing + 1 :], "--join")
    assert counts(importer(*names[:-1], "--join", **EVERY_FRAME)) == COUNTS[:4]
    assert "That last frame is left out" in importer.err
    assert "needs step 10" in importer.refusal(*names[:4], *names[6:], "--join", "--overwrite")
    importer(*run("b", ranks=3)[1:], "--join")
    assert "a rank is missing" in importer.err


def test_ranks_that_were_cut_off_end_with_the_shortest(importer):
    first, second = run("a", ranks=2)
    write(second, Path(second).read_text()[:-20])
    assert counts(importer(first, second, "--join", **EVERY_FRAME)) == COUNTS[:4]
    assert f"{second} ends at step 15" in importer.err
    write(second, Path(second).read_text()[:40])
    assert "no whole frame" in importer.refusal(first, second, "--join")


def test_parts_whose_steps_do_not_fit_are_refused(importer):
    other = write("b", share(0, 1, 2), share(10, 1, 2))
    assert "b has step 10 where" in importer.refusal(run("a", ranks=2)[0], other, "--join")
    assert "lie between" in importer.refusal(write("c", share(0), share(10), share(5)), "--join")
    assert "fewer than two" in importer.refusal(*run("d", [0], 2), "--join")


def test_the_clock_is_read_across_files_of_one_frame(importer):
    names = [write(f"a{step}", frame(step, [1], time=step / 200)) for step in (0, 10, 20)]
    assert "--step-time 0.005" in importer.refusal(*names, "--join")


def test_there_may_be_more_ranks_than_open_files(importer):
    names, limits = run("a", ranks=300), resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        assert counts(importer(*names, "--join", **EVERY_FRAME)) == COUNTS
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize("join", [[], ["--join"]])
def test_a_type_that_no_atom_has_is_refused(importer, join):
    said = importer.refusal(*run("a"), *join, "--type", 1, "--type", 7)
    assert "No atom has type 7. Check --type: the dumps have 1." in said
    late = write("b", *(frame(step, ["1 1", f"{1 + step // 20} 3"], "type x") for step in (0, 10, 20)))
    assert importer(late, *join, "--type", 2)["particles_mean"].tolist() == [0, 0, 1]
