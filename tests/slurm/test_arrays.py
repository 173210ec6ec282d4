import pytest

from tests.slurm.user import AWKWARD, CASE, DONE, ONE_RANK, REFUSED, assert_close, assert_same_bits


def test_an_array_and_its_merge_agree_with_one_run(user):
    user.edit_site("export SBATCH_PARTITION=other")
    output, options = f"{AWKWARD}.h5", ("--set", "ensemble.seed = 7")
    array, merge = user.submit("submit-array.sh", 3, 20, CASE, output, *options)
    assert array.outcome() == [DONE] * 3
    assert merge.outcome() == [DONE]
    assert array.field("Partition") + merge.field("Partition") == ["other"] * 4
    assert merge.field("NumTasks") == ["1"]
    assert user.results_files() == [output, *(f"{output}.parts/{task}.h5" for task in range(3))]
    assert_close(user.read(output), user.run_directly(*options, "--set", "ensemble.trajectories=60"))


def test_a_failed_array_takes_its_merge_out_of_the_queue(user):
    array, merge = user.submit("submit-array.sh", 1, 20, "missing.toml", "out.h5")
    assert array.outcome() == [REFUSED]
    assert merge.outcome() == ["CANCELLED 0:0"]
    assert user.results_files() == []


def test_a_merge_names_a_missing_part(user):
    array = user.sbatch("array.sbatch", 20, CASE, "out.h5", options=(*ONE_RANK, "--array=0"))
    assert array.outcome() == [DONE]
    merge = user.sbatch("merge.sbatch", 2, "out.h5", options=())
    assert merge.outcome() == [REFUSED]
    assert "no file out.h5.parts/1.h5" in merge.log()
    assert user.results_files() == ["out.h5.parts/0.h5"]


def test_a_sweep_writes_one_file_for_each_value(user):
    names = {"0.25": "0.25", '"0.5 + 2 * x / 1e4"': '"0.5 + 2 * x %2F 1e4"'}
    options = ("--set", "ensemble.seed = 7")
    (sweep,) = user.submit("submit-sweep.sh", CASE, AWKWARD, "initial.density", *names, "--", *options)
    assert sweep.outcome() == [DONE] * 2
    files = {value: f"{AWKWARD}/initial.density={name}.h5" for value, name in names.items()}
    assert user.results_files() == sorted(files.values())
    for value, file in files.items():
        assert_same_bits(user.read(file), user.run_directly(*options, "--set", f"initial.density={value}"))


@pytest.mark.parametrize(
    ("array", "message"),
    [((), "runs as a job array"), (("--array=2",), "Use --array=0-1")],
    ids=["none", "long"],
)
def test_a_sweep_refuses_an_array_that_does_not_fit(user, array, message):
    sweep = user.sbatch("sweep.sbatch", CASE, "out", "ensemble.seed", 1, 2, options=(*ONE_RANK, *array))
    assert sweep.outcome() == [REFUSED]
    assert message in sweep.log()
    assert user.results_files() == []


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (("submit-array.sh", 2, 20, CASE), "Usage"),
        (("submit-array.sh", 0, 20, CASE, "out.h5"), "PARTS must be"),
        (("submit-array.sh", 2, "1e3", CASE, "out.h5"), "EACH must be"),
        (("submit-sweep.sh", CASE, "out", "ensemble.seed", "--", "--quiet"), "Usage"),
    ],
    ids=["no output", "no parts", "not whole", "no values"],
)
def test_bad_arguments_submit_nothing(user, command, message):
    done = user.cluster.attempt(user.jobs / command[0], *command[1:], cwd=user.folder)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert user.cluster.call("squeue", "--noheader") == ""
