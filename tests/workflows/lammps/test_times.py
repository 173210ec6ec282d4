import pytest

from tests.workflows.lammps.dumps import counting, frame, write


def steps_at(results):
    return dict(zip(results["time"].round(9).tolist(), results["particles_mean"].tolist(), strict=True))


def test_denser_and_longer_dumps_are_sampled(importer):
    results = importer(counting("a", range(0, 40, 5)), counting("b", range(0, 22, 2)))
    assert (steps_at(results), importer.err) == ({0: 0, 1: 10, 2: 20}, "")
    assert results["particles_variance"].tolist() == [0, 0, 0]


def test_the_step_time_labels_the_frames(importer):
    results = importer(counting("a", range(0, 50, 2)), "--step-time", 0.25)
    assert (steps_at(results), results.case.time.step) == ({0: 0, 1: 4, 2: 8}, 0.25)


def test_the_first_frame_is_time_zero_unless_a_step_is_named(importer):
    results = importer(counting("a", [7, 17, 27, 37]))
    assert steps_at(results) == {0: 7, 1: 17, 2: 27}
    assert "t = 0 is its first frame, which is step 7" in results.warnings[0]
    assert steps_at(importer("a", counting("b", [9, 19, 29]))) == {0: 8, 1: 18, 2: 28}
    assert (steps_at(importer("a", "--first-step", 17)), importer.err) == ({0: 17, 1: 27, 2: 37}, "")
    assert "no frame at step 0" in importer.refusal("a", "--first-step", 0)


def test_a_repeated_frame_counts_once(importer):
    write("a", frame(0, []), frame(10, [1]), frame(10, [1, 1]), frame(20, [1, 1, 1]))
    assert steps_at(importer("a")) == {0: 0, 1: 1, 2: 3}
    assert "step 10 comes again" in importer.err


def test_the_shortest_dump_ends_the_results(importer):
    dumps = counting("a", range(0, 50, 5)), counting("b", range(0, 30, 5))
    assert "time.equilibrate" in importer.refusal(*dumps, time__end=4, time__equilibrate=3)
    assert "time.sample_every" in importer.refusal(*dumps, time__end=4, time__sample_every=3)
    results = importer(*dumps, time__end=4)
    assert (steps_at(results), results.case.time.end) == ({0: 0, 1: 10, 2: 20}, 2)
    assert "b ends at t = 2.5, before time.end = 4" in results.warnings[0]


def test_an_end_between_samples_needs_a_frame(importer):
    counting("a", range(0, 40, 5))
    assert steps_at(importer("a", time__end=2.5)) == {0: 0, 1: 10, 2: 20, 2.5: 25}
    assert steps_at(importer("a", time__end=2.7)) == {0: 0, 1: 10, 2: 20}
    assert "the results end at t = 2" in importer.err


def test_samples_without_frames_are_refused(importer):
    said = importer.refusal(counting("a", [0, 4, 8, 12, 16, 20]))
    assert "t = 1 needs step 10" in said and "time.sample_every=0.4" in said
    assert "needs step 10" in importer.refusal(counting("b", [0, 5, 15, 20]))
    assert "do not fall on steps" in importer.refusal("a", "--step-time", 0.3)
    assert steps_at(importer("a", time__sample_every=0.8)) == {0: 0, 0.8: 8, 1.6: 16, 2: 20}


def test_a_case_without_sampling_takes_the_frames_that_all_dumps_have(importer):
    dumps = counting("a", range(0, 25, 2)), counting("b", range(0, 25, 3))
    assert steps_at(importer(*dumps, time__sample_every="")) == {0: 0, 0.6: 6, 1.2: 12, 1.8: 18}


@pytest.mark.parametrize("value", ["0", "-1", "nan", "inf"])
def test_the_step_time_must_be_positive(importer, value):
    assert "--step-time must be" in importer.refusal(counting("a", [0, 10]), f"--step-time={value}")


def test_a_step_time_is_never_guessed(importer):
    def timed(name, *times):
        return write(name, *(frame(10 * index, [1], time=time) for index, time in enumerate(times)))

    assert "--step-time" in importer.refusal(counting("a", [0, 10, 20]), time__step="")
    assert "--step-time 0.005" in importer.refusal(timed("a", 0, 0.05, 0.1))
    assert "the step changes" in importer.refusal(timed("b", 0, 1, 3))
    assert "0.1 in c but 0.005 in a" in importer.refusal("a", timed("c", 0, 1, 2), "--step-time", 0.1)
    assert importer("a", "--step-time", 0.1)["time"].tolist() == [0, 1, 2]
