"""How wins and losses move a win curve: all prices shift, one floor rises, or the shape changes."""

import numpy as np
from numpy.typing import NDArray

from pacing_core.pacing.levels import Floats
from pacing_core.pacing.plan.ladder import BAND_MIDDLES, RUNG, RUNGS

_REACH = 40  # rungs: one step can find prices up or down by a factor of 2.2
_SHIFTS = np.arange(-_REACH, _REACH + 1)
_JUMPS = np.exp(-0.5 * (_SHIFTS / 15) ** 2)
_JUMPS /= _JUMPS.sum()
_JUMP_CHANCE = 0.001  # per step: about once in three periods
_CREEP = 0.003  # the chance per step of moving one rung, either way
_CLEAR_ODDS = 5  # as a logarithm: 150 to 1
_NEVER_SURE = 0.01  # no single outcome may rule a shift out
# One step's auctions share the mix of the moment, so they never count as more than this many.
_INDEPENDENT_BIDS = 50
# By band and rung: what the log-odds of a win are regressed on.
_SHAPE_TERMS = np.dstack(np.broadcast_arrays(1, RUNG * np.arange(RUNGS), BAND_MIDDLES[:, None]))
_SHAPE_TRUST = 20  # the weight against moving any of the three
_SURE_ENOUGH = 1e-4  # keeps log-odds finite


def first_belief(doubt: float) -> Floats:
    """By shift: the chance that prices have moved that far from the curve."""
    belief: Floats = doubt * _JUMPS + (1 - doubt) * (_SHIFTS == 0)
    return belief


def revised_belief(belief: Floats, chance: Floats, bids: Floats, wins: Floats) -> Floats:
    """Bayes' rule over shifts. The other arguments are by band and rung."""
    belief = np.convolve(belief, [_CREEP, 1 - 2 * _CREEP, _CREEP], "same") + _JUMP_CHANCE * _JUMPS
    band, rung = np.nonzero(bids)
    padded = _padded(_hedged(chance))
    cells = (band * padded.shape[1] + rung + _REACH)[:, None] - _SHIFTS
    won, lost = wins[band, rung], (bids - wins)[band, rung]
    fit = won @ np.log(padded).take(cells) + lost @ np.log1p(-padded).take(cells)
    belief *= np.exp((fit - fit.max()) / (1 + bids.sum() / _INDEPENDENT_BIDS))
    normalised: Floats = belief / belief.sum()
    return normalised


def likeliest_shift(belief: Floats) -> int:
    return int(_SHIFTS[belief.argmax()])


def shifted(by_rung: Floats, shift: int) -> Floats:
    """Moved up the last axis; the ends repeat."""
    size = by_rung.shape[-1]
    return by_rung[..., (np.arange(size) - shift).clip(0, size - 1)]


def averaged_over(belief: Floats, chance: Floats) -> Floats:
    """The curve to bid by. Doubt about the shift blurs its cliffs, so bids keep clear of them."""
    return np.array([np.convolve(row, belief, "valid") for row in _padded(chance)])


def with_raised_floors(chance: Floats, bids: Floats, wins: Floats) -> Floats:
    """Moves a cliff up a rung where bids on its top clearly did as if they were under it."""
    under = shifted(chance, 1)
    own, lower = _hedged(chance), _hedged(under)
    odds = wins * np.log(lower / own) + (bids - wins) * np.log((1 - lower) / (1 - own))
    return np.where(
        (odds > _CLEAR_ODDS) & (wins < bids * (lower + (own - lower) / 3)), under, chance
    )


def reshaped(chance: Floats, bids: Floats, wins: Floats, experience: Floats) -> Floats:
    """A logistic regression that moves a guessed curve's height, its steepness and its bands.

    The bids of `experience` count as if they had done just as the curve says.
    """
    chance = chance.clip(_SURE_ENOUGH, 1 - _SURE_ENOUGH)
    log_odds, tried = np.log(chance / (1 - chance)), bids + experience > 0
    counts, won = (bids + experience)[tried], (wins + experience * chance)[tried]
    terms = _SHAPE_TERMS - np.average(_SHAPE_TERMS[tried], axis=0, weights=counts) * [0, 1, 1]
    change, seen = np.zeros(3), terms[tried]
    for _ in range(3):  # Newton's method
        fitted = 1 / (1 + np.exp(-log_odds[tried] - seen @ change))
        curvature = seen.T * (counts * fitted * (1 - fitted)) @ seen + _SHAPE_TRUST * np.eye(3)
        slope = seen.T @ (won - counts * fitted) - _SHAPE_TRUST * change
        change += np.linalg.solve(curvature, slope).clip(-1, 1)
    moved: Floats = 1 / (1 + np.exp(-log_odds - terms @ change))
    return moved


def correction(surprise: Floats, bids: Floats, experience: Floats, widths: list[int]) -> Floats:
    """What to add to a curve, given wins above expectation on `bids` along the last axis.

    Errors are averaged over neighbours, widest first: the best bid would chase any noise that was
    left. `experience` counts the bids that the curve reflects, these included.
    """
    total = np.zeros_like(surprise)
    for width in widths:
        total += _nearby(surprise - bids * total, width) / _nearby(experience, width)
    return total


def rising(chance: Floats) -> Floats:
    """A nearby curve on which a higher bid never wins less."""
    upper = np.maximum.accumulate(chance, axis=-1)
    lower = np.minimum.accumulate(chance[..., ::-1], axis=-1)[..., ::-1]
    middle: Floats = (upper + lower) / 2
    return middle.clip(0, 1)


def bounded_by(chance: Floats, tried: NDArray[np.bool_]) -> Floats:
    """An untried bid wins no more than a tried one above it, and no less than one below."""
    least = np.maximum.accumulate(np.where(tried, chance, 0), axis=-1)
    most = np.minimum.accumulate(np.where(tried, chance, 1)[..., ::-1], axis=-1)[..., ::-1]
    return np.where(tried, chance, np.minimum(np.maximum(chance, least), most))


def _nearby(amounts: Floats, width: int) -> Floats:
    """Sums under a triangle of that half-width."""
    kernel = 1 - np.abs(np.arange(-width, width + 1)) / (width + 1)
    return np.array([np.convolve(row, kernel, "same") for row in amounts])


def _hedged(chance: Floats) -> Floats:
    return _NEVER_SURE / 4 + (1 - _NEVER_SURE) * chance


def _padded(chance: Floats) -> Floats:
    return chance[:, np.arange(-_REACH, RUNGS + _REACH).clip(0, RUNGS - 1)]
