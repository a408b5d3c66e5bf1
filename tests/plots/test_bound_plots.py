from matplotlib.figure import Figure

import photontrack as pt
from photontrack.plots.bounds import plot_bound_curve, plot_spread


def test_a_second_curve_keeps_the_axes_around_the_data():
    bounds = {n: pt.fisher(pt.Model(rate=5000.0), count=n, runs=4) for n in (25, 1000)}
    ax = Figure().subplots()
    plot_bound_curve(ax, bounds, "D")
    plot_spread(ax, {25: (2.0, 0.1), 1000: (0.12, 0.01)})
    plot_spread(ax, {})
    (left, right), (low, high) = ax.get_xlim(), ax.get_ylim()
    assert 15 < left < 25
    assert 1000 < right < 1500
    assert 0.08 < low < 0.11
    assert 2.1 < high < 3
