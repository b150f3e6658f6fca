"""Impressions drawn from the publisher models of Balseiro, Feldman, Mirrokni and Muthukrishnan."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pacing_core.allocation.arrays import Floats
from pacing_core.errors import InputError

_TYPE = re.compile(r"prob: (\S+) advertisers: \[(.*?)\] mean: \[(.*?)\] cov: \[(.*?)\]")


@dataclass(frozen=True)
class ImpressionType:
    """One part of a publisher's mixture of impressions."""

    chance: float
    advertisers: list[int]
    log_mean: Floats
    log_root: Floats  # Cholesky factor of the covariance


@dataclass(frozen=True)
class Publisher:
    """A publisher's advertisers and the impressions that it sells."""

    rate: Floats  # each advertiser's capacity per impression
    types: list[ImpressionType]

    @classmethod
    def read(cls, folder: Path | None, number: int) -> "Publisher":
        if folder is None:
            raise InputError("this experiment needs --publishers, the folder of the data")
        try:
            ads = (folder / f"pub{number}-ads.txt").read_text()
            types = (folder / f"pub{number}-types.txt").read_text()
            publisher = cls(
                np.array(re.findall(r"rho: (\S+)", ads), dtype=np.float64),
                [_read_type(*fields) for fields in _TYPE.findall(types)],
            )
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read publisher {number} in {folder}: {error}") from error
        if not publisher.types or not publisher.rate.size:
            raise InputError(f"publisher {number} in {folder} has no advertisers or no types")
        return publisher

    def draw(
        self, rng: np.random.Generator, count: int, trials: int, autocorrelation: float = 0.0
    ) -> Floats:
        """Qualities by (impression, trial, advertiser); 0 where the advertiser is not eligible.

        The normal noise behind the log-qualities is AR(1), so each impression keeps the model's
        distribution. Types are drawn independently.
        """
        noise = rng.normal(size=(count, trials, len(self.rate)))
        fresh = np.sqrt(1 - autocorrelation**2)
        for index in range(1, count):
            noise[index] = autocorrelation * noise[index - 1] + fresh * noise[index]
        chances = np.array([kind.chance for kind in self.types])
        drawn = rng.choice(len(chances), size=count * trials, p=chances / chances.sum())
        flat = noise.reshape(count * trials, -1)
        qualities = np.zeros_like(flat)
        for number, kind in enumerate(self.types):
            cells = np.ix_(np.flatnonzero(drawn == number), np.array(kind.advertisers))
            qualities[cells] = np.exp(kind.log_mean + flat[cells] @ kind.log_root.T)
        return qualities.reshape(noise.shape)

    def largest_quality(self, rng: np.random.Generator, impressions: int) -> float:
        """The files' unit is disguised. The authors' code divides by the largest of a sample."""
        return max(float(self.draw(rng, 1, impressions // 10).max()) for _ in range(10))


def _read_type(chance: str, advertisers: str, mean: str, covariance: str) -> ImpressionType:
    log_mean = np.array(mean.split(","), dtype=np.float64)
    # The upper triangle by column is the lower triangle by row, the half that Cholesky reads.
    lower = np.zeros((len(log_mean), len(log_mean)))
    lower[np.tril_indices(len(log_mean))] = np.array(covariance.split(","), dtype=np.float64)
    indices = [int(advertiser) - 1 for advertiser in advertisers.split(",")]
    root = np.linalg.cholesky(lower).astype(np.float64)
    return ImpressionType(float(chance), indices, log_mean, root)
