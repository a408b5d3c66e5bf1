"""Whether a molecule on a known path is bright or dark: a hidden Markov chain of two states.

Between events the two probabilities switch, and the bright one also decays by the photons that
did not come. An event then weighs each by its density in that state.
"""

import math

import numpy as np

from photontrack._jit import kernel
from photontrack._types import Array
from photontrack.model.rates import Blinking


def blinking_terms(law: Blinking, steps: Array, ends: Array, densities: Array) -> Array:
    """(n + 1,): each event's log density given the earlier ones, and that of the last wait.

    Parameters
    ----------
    steps : (m, 2): the length of each step of time, and the photons expected in it if bright.
    ends : (n,): how many steps lie before each event.
    densities : (n, 2): of each event, if the molecule is bright and if it is dark.
    """
    return _forward(law.k_on, law.k_off, steps, ends, densities)[0]


def chance_of_bright(law: Blinking, steps: Array, ends: Array, densities: Array) -> Array:
    """The probability that the molecule is bright at each event, given all."""
    before = _forward(law.k_on, law.k_off, steps, ends, densities)[1]
    # The chain is the same backward in time.
    turned = steps[::-1].copy(), len(steps) - ends[::-1], densities[::-1].copy()
    after = _forward(law.k_on, law.k_off, *turned)[1][::-1]
    both = before * after * densities / [law.k_on, law.k_off]
    return both[:, 0] / both.sum(axis=1)


@kernel
def _forward(
    k_on: float, k_off: float, steps: Array, ends: Array, densities: Array
) -> tuple[Array, Array]:
    """The terms, and the states' probabilities just before each event."""
    terms, predicted = np.zeros(len(ends) + 1), np.empty((len(ends), 2))
    on, off, done = k_on / (k_on + k_off), k_off / (k_on + k_off), 0
    for event in range(len(terms)):
        end = ends[event] if event < len(ends) else len(steps)
        for step in range(done, end):
            # The exponential of [[−fading − photons, fading], [waking, −waking]].
            waking, fading = k_on * steps[step, 0], k_off * steps[step, 0]
            tilt = (waking - fading - steps[step, 1]) / 2
            root = math.sqrt(tilt * tilt + waking * fading) + 1e-150
            mixed = -math.expm1(-2 * root) / (2 * root)
            level = 1 - root * mixed
            on, off = (
                on * max(level + mixed * tilt, 0.0) + off * mixed * waking,
                off * max(level - mixed * tilt, 0.0) + on * mixed * fading,
            )
            total = on + off
            terms[event] += tilt - waking + root + math.log(total)
            on, off = on / total, off / total
        done = end
        if event < len(ends):
            predicted[event, 0], predicted[event, 1] = on, off
            on, off = on * densities[event, 0], off * densities[event, 1]
            total = on + off
            terms[event] += math.log(total)
            on, off = on / total, off / total
    return terms, predicted
