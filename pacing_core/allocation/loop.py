"""The one loop of all five papers: decide, check capacity, set the target, move the duals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pacing_core.allocation.applications import Requests
from pacing_core.allocation.arrays import Floats, checked
from pacing_core.allocation.progress import Progress
from pacing_core.allocation.regularizers import NO_REGULARIZER, Regularizer
from pacing_core.allocation.targets import even
from pacing_core.allocation.updates import DualState
from pacing_core.errors import InputError


class Update(Protocol):
    """A rule that moves the duals as requests are seen."""

    def learn(self, state: DualState, progress: Progress) -> DualState: ...


@dataclass(frozen=True)
class Outcome:
    """What a run over all requests decided, earned and used."""

    actions: NDArray[Any]  # by request, as decided
    fitted: NDArray[np.bool_]  # by request; an action that did not fit was not taken
    rewards: Floats  # by request
    used: Floats
    objective: Floats  # total reward plus requests · r(used / requests)
    duals: Floats  # after the last request
    mean_duals: Floats


def per_resource(name: str, values: ArrayLike, requests: Requests, minimum: float) -> Floats:
    array = checked(name, values, 0, minimum)
    try:
        return np.broadcast_to(array, requests.shape[1:]).copy()
    except ValueError as error:
        raise InputError(
            f"{name} has shape {array.shape}, but the requests need {requests.shape[1:]}"
        ) from error


def allocate(
    requests: Requests,
    capacity: ArrayLike,
    update: Update,
    *,
    target: Callable[[Progress], Floats] = even,
    regularizer: Regularizer = NO_REGULARIZER,
    start: ArrayLike = 0.0,
    seed: int = 0,
) -> Outcome:
    """Serve the requests in order, from the duals `start`, never using more than `capacity`."""
    total = per_resource("capacity", capacity, requests, 0)
    state = DualState.at(regularizer.project(per_resource("start", start, requests, -np.inf)))
    horizon, rng, used = len(requests), np.random.default_rng(seed), np.zeros_like(total)
    progress = Progress(requests, total, regularizer, rng, 0, total, total / horizon, used)
    dual_sum = np.zeros_like(total)
    actions, fitted, rewards = [], [], []
    for index in range(horizon):
        dual_sum += state.duals
        decision = requests.decide(index, state.duals)
        result = requests.realise(index, decision, rng)
        fits = np.asarray((used + result.use <= total).all(axis=-1))
        used = used + result.use * fits[..., None]
        actions.append(result.action)
        fitted.append(fits)
        rewards.append(result.reward * fits)

        progress.seen, progress.remaining, progress.wanted = index + 1, total - used, decision.use
        progress.cap = target(progress)
        state = update.learn(state, progress)
    earned = np.array(rewards)
    objective = earned.sum(axis=0) + horizon * regularizer.value(used / horizon)
    return Outcome(
        np.array(actions),
        np.array(fitted),
        earned,
        used,
        objective,
        state.duals,
        dual_sum / horizon,
    )
