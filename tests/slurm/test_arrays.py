import pytest

from tests.slurm.user import AWKWARD, CASE, DONE, ONE_RANK, RARE, REFUSED, assert_close, assert_same_bits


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


def test_an_array_of_rare_and_its_merge_have_the_bits_of_one_run(user):
    """No part has repeats enough for a mean time of its own."""
    output = f"{AWKWARD}.h5"
    array, merge = user.submit("submit-array.sh", 3, 3, "rare", CASE, output, *RARE, "--repeats", 99)
    assert array.outcome() == [DONE] * 3
    assert merge.outcome() == [DONE]
    assert "no_estimate" in user.attributes(f"{output}.parts/1.h5")
    assert user.read(output)["mean_first_passage_time"] > 0
    assert_same_bits(user.read(output), user.run_directly(*RARE, "--repeats", 9, command="rare"))


def test_single_jobs_and_sweeps_take_a_command_too(user):
    options = (*RARE, "--repeats", 6)
    jobs = [
        user.sbatch("run.sbatch", "rare", CASE, "run.h5", *options),
        user.sbatch("requeue.sbatch", "rare", CASE, "requeue.h5", *options),
        *user.submit("submit-sweep.sh", "rare", CASE, "sweep", "initial.density", 0.5, "--", *options),
    ]
    assert [job.outcome() for job in jobs] == [[DONE]] * 3
    direct = user.run_directly(*options, command="rare")
    for name in ("run.h5", "requeue.h5", "sweep/initial.density=0.5.h5"):
        assert_same_bits(user.read(name), direct)


def test_a_case_may_have_the_name_of_a_command(user):
    (user.folder / CASE).rename(user.folder / "rare")
    assert user.sbatch("run.sbatch", "rare", "out.h5").outcome() == [DONE]
    assert user.attributes("out.h5")["source"] == "fields"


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
        (("submit-array.sh", 2, 20, "rare", CASE), "Usage"),
        (("submit-array.sh", 0, 20, CASE, "out.h5"), "PARTS must be"),
        (("submit-array.sh", 2, "1e3", CASE, "out.h5"), "EACH must be"),
        (("submit-sweep.sh", CASE, "out", "ensemble.seed", "--", "--quiet"), "Usage"),
    ],
    ids=["no output", "no output of rare", "no parts", "not whole", "no values"],
)
def test_bad_arguments_submit_nothing(user, command, message):
    done = user.cluster.attempt(user.jobs / command[0], *command[1:], cwd=user.folder)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert user.cluster.call("squeue", "--noheader") == ""
