import numpy as np
from scipy import stats

FALSE_ALARM = 1e-3  # for one comparison of all the values of an array


def _bound(count):
    return stats.norm.isf(FALSE_ALARM / (2 * count))


def assert_within_errors(estimate, error, truth, *, detects=0.1):
    """Every value is within its error of the truth, and a truth `detects` larger would have failed.

    Noise 10% too strong raises a variance by 21%.
    """
    estimate, error, truth = np.broadcast_arrays(estimate, error, truth)
    assert (error > 0).all()
    scores = (estimate - truth) / error
    assert np.abs(scores).max() < _bound(scores.size), f"z-scores {np.round(scores, 1)}"
    if detects:
        wrong = (estimate - truth * (1 + detects)) / error
        assert np.abs(wrong).max() > _bound(scores.size), "the errors are too large for this to be a test"


def assert_estimate(results, name, truth, where=..., **options):
    truth = np.broadcast_to(truth, results[name].shape)
    assert_within_errors(results[name][where], results[f"{name}_error"][where], truth[where], **options)


_EXACT_ATTRIBUTES = ("status", "trajectories", "halvings", "fallbacks", "minimum_density", "warnings")


def assert_same_bits(one, other):
    assert sorted(one) == sorted(other)
    for name in one:
        assert one[name].tobytes() == other[name].tobytes(), name
    for name in _EXACT_ATTRIBUTES:
        assert one.attrs[name] == other.attrs[name], name


def assert_agree(one, other, tolerance=1e-12):
    """To `tolerance` of each variable's largest value. Some errors depend on how trajectories are paired."""
    assert sorted(one) == sorted(other)
    for name in set(one) - {"species", "other_species"}:
        # The variance of a conserved total is rounding noise, and the mean's error is its root.
        floor = one["particles_mean"].max() * 1e-14 if name.startswith("particles") else 0.0
        scale = np.nanmax(np.abs(other[name]), initial=0.0)
        np.testing.assert_allclose(
            one[name], other[name], rtol=0, atol=tolerance * scale + floor, err_msg=name
        )
    for name in _EXACT_ATTRIBUTES:
        assert one.attrs[name] == other.attrs[name], name


def order_of(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def assert_within_bias(estimate, error, truth, bias, *, detects=0.21):
    """Every value is within its error and that relative `bias` of the truth, but not of one `detects` larger."""

    def holds(truth):
        allowed = bias * np.abs(truth) + _bound(np.size(estimate)) * np.asarray(error)
        return bool((np.abs(estimate - truth) <= allowed).all())

    assert holds(truth), f"{estimate} ± {error} against {truth}"
    assert not (detects and holds(truth * (1 + detects))), "the errors are too large for this to be a test"
