"""How often `fit_states` finds the true number of states in simulated tracks."""

from collections import Counter

from switching_cases import THREE, TWO, model_of, tracks

import photontrack as pt

HEADER = ("True states", "Chosen: 1", "2", "3", "4")
RECORDINGS = 20


def run():
    for true, motion in enumerate(({**TWO, "D": (0.2, 0.2)}, TWO, THREE), 1):
        recordings = (tracks(**motion, count=150, seed=seed)[0] for seed in range(RECORDINGS))
        chosen = Counter(len(pt.fit_states(events, model_of(TWO)).states) for events in recordings)
        yield str(true), *(str(chosen[count]) for count in range(1, 5))
