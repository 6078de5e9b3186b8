"""Models with known parameters, and the Bayes limit: the labels of one who knows them all."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

import coblock

# rows, columns, layers, rho
PAPER_POINTS = [
    (200, 300, 50, 0.02),
    (200, 300, 50, 0.05),
    (200, 300, 50, 0.1),
    (200, 200, 20, 0.1),
    (500, 500, 20, 0.1),
    (500, 600, 5, 0.1),
    (500, 600, 20, 0.1),
    (500, 600, 50, 0.1),
]


class Model(NamedTuple):
    sizes: tuple[int, int]
    n_layers: int
    rho: float
    k: tuple[int, int] = (2, 3)
    size_ratio: float = 1  # of the largest community to the smallest
    power_law: bool = False
    n_noise_layers: int = 0


def paper_point(n_rows, n_columns, n_layers, rho):
    return Model((n_rows, n_columns), n_layers, rho)


HARDER = {
    "K = (8, 12)": Model((800, 1200), 20, 0.1, (8, 12)),
    "sizes 10 to 1": Model((500, 600), 20, 0.1, (3, 4), size_ratio=10),
    "power-law θ": Model((800, 1000), 20, 1.0, (3, 4), power_law=True),
    "half the layers noise": Model((500, 600), 20, 0.1, (3, 4), n_noise_layers=10),
    "all four at once": Model((2000, 2400), 40, 1.0, (8, 12), 10, True, 20),
}


class Draw(NamedTuple):
    network: coblock.Network
    true: list
    thetas: list
    blocks: np.ndarray
    shares: list

    def limit(self):
        """Each node's likeliest label, given all parameters and the other side's labels."""
        layers = [self.network.layer(index) for index in range(len(self.blocks))]
        labels = []
        for side, blocks in enumerate((self.blocks, self.blocks.swapaxes(1, 2))):
            others = np.eye(blocks.shape[2])[self.true[1 - side]]
            scores = np.log(self.shares[side]) - np.outer(
                self.thetas[side], blocks.sum(0) @ (self.thetas[1 - side] @ others)
            )
            for layer, block in zip(layers, blocks, strict=True):
                scores += (layer.T if side else layer) @ others @ np.log(block.T)
            labels.append(scores.argmax(1))
        return labels


def draw(model, seed):
    rng = np.random.default_rng(seed)
    shares = [np.geomspace(model.size_ratio, 1, k) for k in model.k]
    true = [rng.choice(len(p), n, p=p / p.sum()) for p, n in zip(shares, model.sizes, strict=True)]
    thetas = [rng.random(n) for n in model.sizes]
    if model.power_law:  # density θ^-2.5, up to 30 times the least
        thetas = [np.minimum((1 - theta) ** (-1 / 1.5), 30) / 30 for theta in thetas]
    thetas, blocks = (
        [np.sqrt(model.rho) * theta for theta in thetas],
        rng.random((model.n_layers, *model.k)),
    )
    blocks[: model.n_noise_layers] = 0.5
    return Draw(
        coblock.sample(*true, blocks, *thetas, random_state=rng), true, thetas, blocks, shares
    )


def checkerboard(n_rows, n_columns, counts, seed, *, low=0.05, high=0.7):
    """One 0/1 matrix and its labels. Each row community favours other column communities."""
    rng = np.random.default_rng(seed)
    rows, columns = (
        rng.permutation(n) % k for n, k in zip((n_rows, n_columns), counts, strict=True)
    )
    is_favoured = rows[:, None] == columns
    return 1.0 * (rng.random(is_favoured.shape) < np.where(is_favoured, high, low)), rows, columns


def null_network(seed):
    """Uneven degrees and layers, and no communities."""
    return draw(
        Model((400, 500), 10, 1.0 if seed % 2 else 0.2, (1, 1), power_law=bool(seed % 2)), seed
    ).network


def calibration_error(pairs, n_bins=10):
    """Over pairs of true labels and probabilities: how far confidence is from accuracy."""
    confidence, is_right = [], []
    for true, probabilities in pairs:
        partner = linear_sum_assignment(
            np.eye(probabilities.shape[1])[true].T @ probabilities, maximize=True
        )[1]
        confidence.extend(probabilities.max(1))
        is_right.extend(partner[true] == probabilities.argmax(1))
    bins = np.minimum(np.array(confidence) * n_bins, n_bins - 1).astype(int)
    return abs(np.bincount(bins, np.subtract(confidence, is_right))).sum() / len(bins)
