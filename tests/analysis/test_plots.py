import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fastcal
from fastcal.analysis.plots.layers import Edge, layered
from fastcal.analysis.plots.parameters import correlation_panel
from fastcal.analysis.plots.style import figure_of
from fastcal.run.reader import StoredRun
from tests.analysis.conftest import BOUNDS, EXAMPLE
from tests.test_markup import Parsed


def analysis_of(table):
    problem = fastcal.load(EXAMPLE / "model.xml", data=table, estimate=BOUNDS, threads=1)
    return fastcal.analyze(problem, np.clip(problem.nominal, problem.lower, problem.upper), max_time=0)


def overlap(artists):
    boxes = [each.get_window_extent() for each in artists]
    return any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_the_plots_show_the_data_the_profiles_and_the_search(chain_analysis, chain_result):
    assert chain_analysis.plots == [
        "fit",
        "residuals",
        "profiles",
        "correlations",
        "convergence",
        "waterfall",
    ]
    figure = chain_analysis.plot("fit", ["B"])
    assert isinstance(figure, Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    (axes,) = figure.axes
    np.testing.assert_array_equal(
        axes.lines[1].get_xydata(), pd.read_csv(EXAMPLE / "data.csv").iloc[:, [0, 2]]
    )
    profile = chain_analysis.profiles.query("parameter == 'k2'")[["value", "rise"]]
    np.testing.assert_array_equal(
        chain_analysis.plot("profiles", "k2").axes[0].lines[1].get_xydata(), profile
    )
    best, worse = (len(line.get_xdata()) for line in chain_analysis.plot("waterfall").axes[0].lines)
    assert (best, best + worse) == (chain_analysis.times_found, len(chain_result.optima))
    residuals = chain_analysis.plot("residuals").axes[0].lines[1].get_xdata()
    assert np.sum(residuals**2) == pytest.approx(chain_analysis.chi2)


def test_unknown_plots_and_names_are_refused(chain_analysis):
    with pytest.raises(fastcal.InputError, match="It has: fit, residuals"):
        chain_analysis.plot("cooperation")
    with pytest.raises(fastcal.InputError, match="Did you mean 'sd_A'"):
        chain_analysis.plot("profiles", ["sd_a"])


def decays(count):
    starts, times = np.repeat(np.arange(1, count + 1), 3), np.tile([1, 2, 3], count)
    return analysis_of(pd.DataFrame({"A(0)": starts, "time": times, "A": starts * np.exp(-times)}))


def test_each_condition_has_a_panel_and_a_lone_one_has_the_full_width():
    analysis = decays(3)
    three, lone = analysis.plot(), analysis.plot("fit", ["A=2"])
    assert [axes.get_title("left") for axes in three.axes] == ["A=1", "A=2", "A=3"]
    assert [axes.get_title("left") for axes in lone.axes] == ["A=2"]
    assert lone.get_figwidth() > 0.8 * three.get_figwidth()
    residuals = analysis.plot("residuals").axes[0]
    assert [text.get_text() for text in residuals.get_yticklabels()] == ["A=1", "A=2", "A=3"]


def test_many_conditions_share_panels_with_clear_legends():
    figure = decays(61).plot()
    figure.draw_without_rendering()
    legends = [axes.get_legend() for axes in figure.axes]
    assert [text.get_text() for each in legends for text in each.texts] == [f"A={k}" for k in range(1, 62)]
    assert all(len({line.get_color() for line in each.get_lines()}) == len(each.texts) for each in legends)
    assert not overlap([*legends, *figure.axes, *(axes.xaxis.label for axes in figure.axes)])


def test_single_times_become_a_dose_response_or_a_list():
    doses = np.array([0, 0.1, 10, 1])
    rows = [{"A(0)": dose, "time": 1, "A": dose / 3} for dose in doses] + [{"A(0)": 2, "time": 2, "A": 0.1}]
    response, single = analysis_of(pd.DataFrame(rows)).plot().axes
    along, values = response.lines[0].get_data()
    assert len(along) > 20
    assert set(along) >= set(doses)
    np.testing.assert_allclose(values, along * np.exp(-1), 1e-6)
    assert [text.get_text() for text in single.get_yticklabels()] == ["A=2"]


def test_a_dose_that_is_added_is_an_axis_too():
    rows = [
        {"condition": f"d{d}", "time": t, "add(B)": d * (t == 1), "B": 3 + d if t == 2 else None}
        for d in (0, 2, 5)
        for t in (1, 2)
    ]
    (axes,) = analysis_of(pd.DataFrame(rows)).plot().axes
    along, values = axes.lines[0].get_data()
    assert axes.get_xlabel() == "dose of B"
    np.testing.assert_allclose(values, 20 * np.exp(-2) + along * np.exp(-1), 1e-6)


def test_an_unmeasured_state_is_drawn():
    (axes,) = decays(1).plot("states").axes
    times, values = axes.lines[0].get_data()
    assert axes.get_title("left") == "B"
    np.testing.assert_allclose(values, times * np.exp(-times), 1e-6, 1e-9)


def test_a_result_plots_its_fit_also_from_a_folder_or_a_pickle(chain, chain_result, tmp_path):
    stored = fastcal.fit(chain, seed=0, out=tmp_path)
    for result in (chain_result, fastcal.resume(tmp_path), pickle.loads(pickle.dumps(stored))):
        times, values = result.plot("A").axes[0].lines[0].get_data()
        np.testing.assert_allclose(values, 10 * np.exp(-result.parameters["k1"] * times), 1e-5)
    with pytest.raises(fastcal.InputError, match="has no problem"):
        pickle.loads(pickle.dumps(chain_result)).plot()
    for offset in (0, 3):
        result = fastcal.minimize(lambda x, offset=offset: x @ x + offset, [-1], [1], max_evals=200, seed=0)
        assert result.plot().axes[0].get_title("left") == "Convergence"


def test_a_layered_graph_has_its_edges_apart_from_its_nodes():
    pairs = [(0, 3), (1, 2), (2, 4), (3, 5), (0, 6), (5, 6), (4, 6), (6, 1)]
    places, routes = layered([1.0] * 8, [Edge(a, b, 1) for a, b in pairs])
    assert sum(places[a, 1] > places[b, 1] for a, b in pairs) == 1  # the one cycle
    for (a, b), route in zip(pairs, routes, strict=True):
        np.testing.assert_array_equal(route[[0, -1]], places[[a, b]])
        assert (np.abs(np.diff(route[:, 1])) == 1).all()
        assert all(abs(x - u) > 0.5 for x, row in route[1:-1] for u, other in places if row == other)
    assert all(abs(a[0] - b[0]) > 0.999 for a, b in itertools.combinations(places, 2) if a[1] == b[1])
    # Two chains that are numbered crosswise come out side by side.
    places, _ = layered([1.0] * 4, [Edge(0, 3, 1), Edge(1, 2, 1)])
    assert (places[0, 0] < places[1, 0]) == (places[3, 0] < places[2, 0])


def test_the_labels_of_a_hundred_parameters_do_not_touch():
    figure = figure_of([correlation_panel([f"parameter_{k}" for k in range(100)], np.eye(100))])
    figure.draw_without_rendering()
    assert len(labels := figure.axes[0].get_yticklabels()) == 100
    assert not overlap(labels)


def test_the_cooperation_chart_has_each_island_s_searches_and_messages(chain, tmp_path):
    result = fastcal.fit(chain, "sacess", max_evals=5000, seed=0, out=tmp_path)
    axes, stored = (
        fastcal.analyze(chain, tmp_path, max_time=0).plot("cooperation").axes[0],
        StoredRun(tmp_path),
    )
    assert len(axes.patches) == result.islands > 1
    assert sum(len(bars.get_paths()) for bars in axes.collections) == len(stored.searches) > 0
    shared = next(line for line in axes.lines if line.get_label() == "shared a point")
    np.testing.assert_array_equal(
        shared.get_xydata(), stored.events.query("event == 'shared'")[["seconds", "island"]]
    )


def test_a_notebook_shows_the_problem_and_the_analysis(chain, chain_analysis):
    assert {"k1", "0.01", "log10"} <= set(Parsed(chain._repr_html_()).texts)
    lower, upper = chain_analysis.estimates.loc["k1", ["lower", "upper"]]
    assert f"{lower:.4g} to {upper:.4g}" in Parsed(chain_analysis._repr_html_()).texts
