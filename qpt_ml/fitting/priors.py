"""The one form of a prior: a ``torch.distributions`` object under a name.

A fit lists its defaults, lets the user replace any of them, and records what it used.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution, Normal

from ..errors import InputError, check_choice, check_number

Priors = Mapping[str, Distribution]


_LISTED = 8  # a longer array whose entries are all alike is written as one number


def centred(width: float) -> Normal:
    """A Gaussian about zero, in double precision. A least-squares fit feels it as a spring."""
    return Normal(*torch.tensor([0.0, width], dtype=torch.float64))


def gaussian_priors(defaults: Priors, given: Any, place: str = "priors") -> dict[str, Distribution]:
    """The defaults of a fit that takes `centred` priors alone, with the user's in their place.

    Args:
        given: None, or a mapping from names to a standard deviation or to ``Normal(0, it)``.

    >>> float(gaussian_priors({"tilt": centred(0.01)}, {"tilt": 0.05})["tilt"].stddev)
    0.05
    """
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"{place}: give names with widths, as in {{{next(iter(defaults))!r}: 0.1}}."
        )
    priors = dict(defaults)
    for name, prior in (given or {}).items():
        where = f"{place}[{check_choice(place, name, defaults)!r}]"
        if isinstance(prior, Distribution):
            if not isinstance(prior, Normal) or prior.batch_shape or prior.loc != 0:
                raise InputError(f"{where}: this fit takes Normal(0, width), or the width alone.")
            prior = float(prior.scale)
        priors[name] = centred(check_number(where, prior, 1e-12, 1e12))
    return priors


def parse_widths(options: Iterable[str] | None, place: str = "--prior") -> dict[str, float] | None:
    """The ``NAME=WIDTH`` options of a command, as `gaussian_priors` takes them."""
    widths = {}
    for option in options or ():
        name, _, width = option.partition("=")
        try:
            widths[name.strip()] = float(width)
        except ValueError as error:
            raise InputError(f"{place}: '{option}' is not of the form NAME=WIDTH.") from error
    return widths or None


def describe_prior(prior: Distribution) -> str:
    """As one would type it.

    >>> describe_prior(centred(0.03))
    'Normal(loc=0, scale=0.03)'
    """
    arguments = []
    for name in prior.arg_constraints:
        value = getattr(prior, name)
        numbers = value.flatten().tolist() if isinstance(value, Tensor) else [value]
        if len(numbers) > _LISTED and len(set(numbers)) == 1:
            numbers = numbers[:1]
        arguments.append(f"{name}=" + ", ".join(f"{x:.6g}" for x in numbers))
    if not arguments and hasattr(prior, "base_dist"):
        arguments = [describe_prior(prior.base_dist)]
    return f"{type(prior).__name__}({', '.join(arguments)})"


def describe_priors(priors: Priors) -> dict[str, str]:
    """The ``priors`` field of a result."""
    return {name: describe_prior(prior) for name, prior in priors.items()}
