"""How well a mixture of Gaussians in the plane holds a point."""

import numpy as np

from traj_predictor.core.arrays import Floats

COARSE_SAMPLES = 49  # which cut a Gaussian into rings of 2 %
FINE_SAMPLES = 499  # of 0.2 %

_LEAST_VARIANCE = 1e-6


def densities_and_levels(
    modes: Floats, covariances: Floats, probabilities: Floats, truth: Floats, samples: int
) -> tuple[Floats, Floats]:
    """(N,) log densities of the (N, 2) truth, and the probability of the smallest region that holds it.

    The mixture has (N, M, 2) means, (N, M, 3) covariances xx, xy and yy, and (N, M) probabilities.
    """
    # Each covariance as its Cholesky factor [[a, 0], [b, c]]. All arrays are (N, M, 1).
    xx, xy, yy = np.moveaxis(covariances[:, :, None].astype(np.float32), -1, 0)
    a = np.sqrt(np.maximum(xx, _LEAST_VARIANCE))
    b = xy / a
    c = np.sqrt(np.maximum(yy - b * b, _LEAST_VARIANCE))
    x, y = np.moveaxis((modes - truth[:, None])[:, :, None].astype(np.float32), -1, 0)
    with np.errstate(divide="ignore"):
        peaks = np.log(probabilities[..., None].astype(np.float32) / (2 * np.pi * a * c))

    def log_parts(at_x: Floats | float, at_y: Floats | float) -> Floats:
        along = (at_x - x) / a
        return peaks - (along**2 + ((at_y - y - b * along) / c) ** 2) / 2

    parts = log_parts(0, 0)[..., 0].astype(float)
    top = parts.max(1)
    own = top + np.log(np.exp(parts - top[:, None]).sum(1))
    index = np.arange(1, samples + 1)
    # A Fibonacci spiral covers a Gaussian far more evenly than random points do.
    radii = np.sqrt(-2 * np.log(index / (samples + 1)))
    spiral = (radii * np.exp(1j * np.pi * (1 + 5**0.5) * index)).astype(np.complex64)
    chosen = (probabilities.cumsum(1)[:, :-1, None] < index * 2**0.5 % 1).sum(1)
    from_x, from_y, from_a, from_b, from_c = (
        np.take_along_axis(each[..., 0], chosen, 1)[:, None] for each in (x, y, a, b, c)
    )
    parts = log_parts(from_x + from_a * spiral.real, from_y + from_b * spiral.real + from_c * spiral.imag)
    # Clipping spares the slow path that numbers near zero take.
    denser = np.exp(np.clip(parts - own[:, None, None].astype(np.float32), -30, 30)).sum(1) > 1
    return own, (denser.sum(1) + 1) / (samples + 1)
