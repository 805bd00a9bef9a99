"""The distribution that a posterior's encoder steers: a normalising flow, from zuko's parts."""

from typing import Any

import torch
from torch import Tensor, nn
from torch import distributions as laws

_validates = laws.Distribution._validate_args
import zuko  # noqa: E402  (it turns off the checks of all torch distributions)

laws.Distribution.set_default_validate_args(_validates)

_LARGEST_AUTOREGRESSIVE = 32  # beyond, a pass for each coordinate makes drawing too slow
_LARGEST_SHEARED = 64  # beyond, a number for each pair of coordinates is too much
_MOST_E_FOLDS = 12.0


class _Whitening(laws.Transform):
    """y = R (x - centre), for a lower triangular R."""

    domain = codomain = laws.constraints.real_vector
    bijective = True

    def __init__(self, centre: Tensor, root: Tensor) -> None:
        super().__init__()
        self.centre, self.root = centre, root

    def _call(self, x: Tensor) -> Tensor:
        return (self.root * (x - self.centre)[..., None, :]).sum(-1)

    def _inverse(self, y: Tensor) -> Tensor:
        identity = torch.eye(y.shape[-1]).to(y)
        inverse = torch.linalg.solve_triangular(self.root, identity, upper=False)
        return self.centre + torch.einsum("...ij,...j->...i", inverse, y)

    def log_abs_det_jacobian(self, x: Tensor, y: Tensor) -> Tensor:
        """See `Transform`."""
        return self.root.diagonal(0, -2, -1).log().sum(-1).expand(x.shape[:-1])


class Whitening(zuko.lazy.LazyTransform):
    """Takes a Gaussian that the features predict to the standard one. It starts as the identity.

    zuko's own layers scale before they shift, so their shift would have to grow as the posterior
    narrows. Here the centre and the widths are learnt apart.
    """

    def __init__(self, size: int, n_features: int) -> None:
        super().__init__()
        self.centre = nn.Linear(n_features, size)
        self.shape = nn.Linear(n_features, size * size)
        for weight in self.parameters():
            nn.init.zeros_(weight)

    def forward(self, features: Tensor) -> laws.Transform:
        """For features of shape (batch, n_features)."""
        centre = 0.3 * self.centre(features)
        shape = self.shape(features).unflatten(-1, (centre.shape[-1], -1))
        log_precisions = _MOST_E_FOLDS * (shape.diagonal(0, -2, -1) / _MOST_E_FOLDS).tanh()
        shear = shape.tril(-1) + torch.eye(centre.shape[-1]).to(shape)
        return _Whitening(centre, shear * log_precisions.exp()[..., None, :])


class Gaussians(zuko.mixtures.GMM):
    """zuko's diagonal mixture, unchecked: checks are slow, and `Posterior.loss` names a NaN."""

    def __init__(self, size: int, n_features: int, components: int, **hidden: Any) -> None:
        super().__init__(size, n_features, components, "diagonal", **hidden)
        # Components that start alike are slow to part, and then miss a mode.
        means, log_widths = self.hyper[-1].bias.data[components:].chunk(2)
        means.normal_()
        log_widths.fill_(-0.5)

    def _forward_diagonal(self, logits: Tensor, means: Tensor, logs: Tensor) -> laws.Distribution:
        normals = laws.Normal(means, logs.exp() + self.epsilon, validate_args=False)
        components = laws.Independent(normals, 1, validate_args=False)
        shares = laws.Categorical(logits=logits, validate_args=False)
        return laws.MixtureSameFamily(shares, components, validate_args=False)


class Flow(zuko.flows.Flow):
    """A point is whitened, goes through autoregressive ``layers``, and meets a mixture.

    The mixture's ``components`` keep modes apart.
    """

    def __init__(
        self, size: int, n_features: int, width: int, components: int, layers: int
    ) -> None:
        hidden = {"hidden_features": [max(width, 2 * size)], "activation": nn.SiLU}
        passes = None if size <= _LARGEST_AUTOREGRESSIVE else 2
        autoregressive = zuko.flows.MAF(size, n_features, layers, passes=passes, **hidden).transform
        super().__init__(autoregressive, Gaussians(size, n_features, components, **hidden))
        self.whitening = Whitening(size, n_features) if size <= _LARGEST_SHEARED else None

    def forward(self, features: Tensor) -> laws.Distribution:
        """The distribution of points, for features of shape (batch, n_features)."""
        steps = [self.whitening] if self.whitening else []
        transforms = (step(features) for step in [*steps, *self.transform.transforms])
        transform = zuko.transforms.ComposedTransform(*transforms)
        return zuko.distributions.NormalizingFlow(transform, self.base(features))
