"""What can go wrong, as users see it. Each message is complete: it names the cause and the remedy."""

import difflib
from collections.abc import Iterable


class FddftError(Exception):
    """Base of the errors below. `exit_status` is what the command line returns for it."""

    exit_status = 1


class InputError(FddftError, ValueError):
    """The case, a file or an option cannot be used. Nothing has been changed."""

    exit_status = 2


class RunError(FddftError):
    """The run failed. Its last checkpoint, if any, is whole."""


class Replaced(RunError):
    """A file that was open for reading is gone, as on NFS once another host has put a new one in its place."""


class BlowUp(RunError):
    def __init__(self, trajectory: int, t: float) -> None:
        super().__init__(trajectory, t)

    def __str__(self) -> str:
        return (
            f"Trajectory {self.args[0]} blew up at t = {self.args[1]:g}: even after halving the step, its density "
            "was not finite or passed close packing, or Newton's method did not converge. Shorten time.step."
        )


class Overpacked(BlowUp):
    def __str__(self) -> str:
        trajectory, t = self.args
        start = "" if t else " A start in whole particles places them without regard to their cores."
        return (
            f"Trajectory {trajectory} stopped at t = {t:g}: the packing fraction of its hard cores reached 1.{start} "
            "With noise or initial.sample, raise grid.cross_section or use larger cells. Otherwise shorten time.step, "
            "or lower the density or the forces."
        )


class Stopped(FddftError):
    """A signal or the time limit stopped the run, and it was saved. Running it again carries on."""

    exit_status = 75


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest choice, or else all of them."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word, choices, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(choices)}."
