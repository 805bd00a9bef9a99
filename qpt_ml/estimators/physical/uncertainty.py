"""From a maximum of the likelihood to an `Estimate` of each parameter, and of any figure."""

from dataclasses import replace

import numpy as np

from ...fitting.covariance import METHOD, Covariance
from ...fitting.estimate import Estimate, Z
from ...fitting.open_directions import OpenDirections, in_words
from ...fitting.profiles import Ends, Figures, profile_ends, tangents
from ...fitting.search import Stage
from .maximum import Maximum, goodness
from .weights import WeightPrior

_FLOOR = 1e-4  # a parameter that no data fix has a standard error of 100 widths of its prior
_OF_APPARATUS = 0.25  # and a chance of the apparatus one of 2, since it is known to be small
_WHOLE_PRIOR = 3.0  # widths to either side of the median


class Parabola:
    """The loss about its best optimum, to second order.

    Args:
        weight_prior: for a module with weights.

    Attributes:
        information: about a point, from the counts and from the priors that count.
        n_fitted: the number of parameters that the counts have tuned, in effect.
    """

    def __init__(self, maximum: Maximum, weight_prior: WeightPrior | None = None) -> None:
        self.maximum, self.likelihood = maximum, maximum.likelihood
        self.space, self.n_own = self.likelihood.space, self.likelihood.model.n_parameters
        self.best, self.point = maximum.optima.take([0]), maximum.optima.points[0]
        jacobian = self.likelihood.weighted_jacobian(self.point, self.best.curvatures[0])
        springs = self.likelihood.stiffness + (weight_prior.stiffness if weight_prior else 0)
        self.information = jacobian.T @ jacobian + np.diag(springs)
        self._directions = OpenDirections.of(
            np.vstack([jacobian, np.diag(springs**0.5)[springs > 0]])
        )
        self.n_fitted = float(np.square(jacobian @ self._directions.root).sum())
        self.goodness = goodness(self.likelihood, self.point, self.n_fitted)


class Uncertainty(Parabola):
    """The intervals of a fit.

    An interval holds every value that the counts allow: the profile likelihood's range, together
    with any other optimum that is as good. A misfit widens it. With a module's weights, the
    intervals trust the parabola.

    Attributes:
        parameters: the model's own.
        apparatus: its fitted errors.
        undetermined: what the data leave open, in words.
    """

    def __init__(self, maximum: Maximum, weight_prior: WeightPrior | None = None) -> None:
        super().__init__(maximum, weight_prior)
        has_profiles = self.likelihood.model.module.profiles and weight_prior is None
        self._loss = self.likelihood if has_profiles else None
        self._root = Z * self.goodness.widening
        of_apparatus = np.arange(self.space.size) >= self.likelihood.model.space.size
        held = self.information + np.diag(_OF_APPARATUS * of_apparatus)
        self.covariance = Covariance.from_information(held, _FLOOR).widened(self.goodness.widening)

        self.undetermined: list[str] = []
        self._witnesses = self.best.points
        self._is_open, self._is_tied, self._is_flat = np.zeros((3, self.space.size), bool)
        self.parameters = self._own_parameters() if self.n_own else {}
        chances = np.flatnonzero(of_apparatus)
        self.apparatus: dict[str, Estimate] = {}
        if len(chances):
            self.apparatus = self._in_values(
                chances, self._ends(lambda x: x[:, chances], self.space.size, None)
            )

    def _ends(self, figures: Figures, n_used: int, loss: Stage | None) -> Ends:
        gradients = tangents(figures, self.best.points, self.space, n_used)[1][0]
        errors = self.covariance.standard_errors(gradients)
        return profile_ends(
            loss, self.best, figures, errors, self.space, n_used=n_used, root=self._root
        )

    def _with_all_seen(self, figures: Figures, ends: Ends) -> Ends:
        """Take in the other optima, and the points at which the parameters' profiles ended.

        A profile cannot leave a plateau, such as that of a lifetime far beyond the sweep, unless
        it is that parameter's own.
        """
        optima = self.maximum.optima
        left = 1 - 2 * (optima.losses - optima.losses.min()) / self._root**2
        at_optima = figures(optima.points[left > 0])
        reaches = np.nan_to_num(ends.values - at_optima[0], posinf=0, neginf=0)
        around = at_optima[1:, None] + np.sqrt(left[left > 0])[1:, None, None] * reaches
        seen = np.vstack([ends.values, figures(self._witnesses), *around])
        return ends._replace(values=np.stack([np.nanmin(seen, 0), np.nanmax(seen, 0)]))

    def _method(self, ends: Ends, k: int) -> str:
        method = (
            "the profile likelihood" if (ends.is_profiled | ends.is_wall)[:, k].any() else METHOD
        )
        return method + (", widened for the misfit" if self._root > Z else "")

    def _in_values(self, members: np.ndarray, ends: Ends) -> dict[str, Estimate]:
        """Estimates of some coordinates, in the user's units."""
        space, points = self.space, np.tile(self.point, (2, 1))
        points[:, members] = ends.values
        is_wall = np.stack([points[0] < space.low + 1e-7, points[1] > space.high - 1e-7])
        is_wall[1, self.likelihood.model.space.size :] = (
            False  # a chance's ceiling is not its support
        )
        low, high = np.where(
            is_wall, space.support, space.to_values(points.clip(space.low, space.high))
        )
        values = space.to_values(self.point)
        errors = self.covariance.standard_errors(np.diag(space.slopes(self.point)))
        return {
            space.names[k]: Estimate(
                float(values[k]),
                float(low[k]),
                float(high[k]),
                float(errors[k]),
                self._method(ends, j),
            )
            for j, k in enumerate(members)
        }

    def _find_combinations(self) -> None:
        """Sort the parameters along flat directions into those tied to others, and those alone."""
        values, slopes = self.space.to_values(self.point), self.space.slopes(self.point)
        for members, fixed in self._directions.groups(self.n_own):
            (self._is_tied if len(fixed) else self._is_flat)[members] = True
            if len(fixed):
                names = [self.space.names[k] for k in members]
                self.undetermined.append(in_words(names, fixed, values[members], slopes[members]))

    def _why_open(self, k: int, low: float, high: float) -> str | None:
        """Of a parameter that is tied to no other, and whose profile has these ends."""
        flat, name = self._directions.flat, self.space.names[k]
        with_apparatus = np.linalg.norm(flat[self.likelihood.model.space.size :] @ flat[k])
        is_felt = self.best.curvatures[0, k, k] > 1
        if self._is_flat[k] and is_felt and with_apparatus > 0.02 * np.linalg.norm(flat[k]):
            return f"{name} cannot be told from the errors of preparation and readout"
        lowest, highest = np.clip(
            [self.space.low[k], self.space.high[k]], -_WHOLE_PRIOR, _WHOLE_PRIOR
        )
        if low < lowest + 0.01 and high > highest - 0.01:
            return f"{name} is not fixed within the range of its prior"
        return None

    def _own_parameters(self) -> dict[str, Estimate]:
        self._find_combinations()
        own = np.arange(self.n_own)
        tied, loose = own[self._is_tied[own]], own[~self._is_tied[own]]
        # The valley of a combination curves, and a profile that stalled in it would be too narrow.
        walls = np.stack([self.space.low, self.space.high])[:, tied]
        found = self._in_values(tied, Ends(walls, self.best.points, walls > walls, walls > walls))
        self._is_open[tied] = True
        if len(loose):
            ends = self._ends(lambda x: x[:, loose], self.n_own, self._loss)
            self._witnesses = ends.points.reshape(-1, self.space.size)
            found |= self._in_values(loose, self._with_all_seen(lambda x: x[:, loose], ends))
            for k, interval in zip(loose, ends.values.T, strict=True):
                if reason := self._why_open(k, *interval):
                    self.undetermined.append(reason)
                    self._is_open[k] = True
        self._is_flat &= ~self._is_open

        estimates = {}
        for k, name in enumerate(self.space.names[: self.n_own]):
            one, error = found[name], found[name].standard_error
            if self._is_flat[k]:  # its slope vanishes at the fit, as that of a spread of 0 does
                error = min(error, (one.high - one.low) / self._root)
            estimates[name] = replace(
                one, standard_error=error, undetermined=bool(self._is_open[k])
            )
        return estimates

    def estimates(self, figures: Figures, n_used: int) -> list[Estimate]:
        """Of any figures of the first ``n_used`` coordinates."""
        values, gradients = (x[0] for x in tangents(figures, self.best.points, self.space, n_used))
        errors = self.covariance.standard_errors(gradients)
        is_moved = self._directions.moves(gradients * ~self._is_flat)
        is_open = is_moved & (gradients * self._is_open).any(1)
        is_tied = is_moved & (gradients * self._is_tied).any(1)
        found = [
            Estimate(float(x), -np.inf, np.inf, float(error), METHOD, undetermined=True)
            for x, error in zip(values, errors, strict=True)
        ]
        loose = np.flatnonzero(~is_tied & np.isfinite(values))
        if len(loose):

            def chosen(points: np.ndarray) -> np.ndarray:
                return figures(points)[:, loose]

            ends = self._with_all_seen(chosen, self._ends(chosen, n_used, self._loss))
            for j, k in enumerate(loose):
                low, high = ends.values[:, j].tolist()
                found[k] = replace(
                    found[k],
                    low=low,
                    high=high,
                    method=self._method(ends, j),
                    undetermined=bool(is_open[k]),
                )
        return found

    def rivals(self) -> list[tuple[np.ndarray, float]]:
        """The other optima that are apart from the best: each point, and its excess deviance."""
        optima, own = (
            self.maximum.optima,
            np.flatnonzero(~(self._is_open | self._is_flat)[: self.n_own]),
        )
        errors = self.covariance.standard_errors(np.eye(self.space.size)[own])
        is_apart = (abs(optima.points - self.point)[:, own] > 2 * self._root * errors).any(1)
        excess = 2 * (optima.losses - optima.losses[0]).clip(min=0)
        return [(optima.points[k], float(excess[k])) for k in np.flatnonzero(is_apart)]
