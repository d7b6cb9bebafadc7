"""Tables in the layout of NONMEM and Monolix."""

import numpy as np
import pytest

import fastcal
from fastcal.errors import InputError
from tests.formats.plain.reading import MODEL, offered, points, read, saved

pytestmark = pytest.mark.filterwarnings("error::fastcal.errors.FastcalWarning")

COLUMNS = {"DV": "B", "AMT": "add(A)"}


def doses(table):
    return [(each.quantity.name, each.times.tolist(), each.amounts.tolist()) for each in table.doses]


@pytest.mark.parametrize(
    "text",
    [
        "ID,TIME,AMT,DV,EVID,MDV / 1,0,5,0,1,1 / 1,1,0,2,0,0 / 1,2,0,9,0,1 / 1,3,0,9,2,0",
        "ID,TIME,AMT,DV / 1,0,5,0 / 1,1,.,2",
        "#ID TIME AMT DV EVID / 1 0 5 . 4 / 1 1 . 2 0",
        "C,ID,TIME,AMT,DV,CMT,RATE,SS,II / .,1,0,5,.,1,0,0,0 / C,1,1,7,9,3,1,.,. / .,1,1,.,2,2,.,.,.",
    ],
)
def test_doses_and_observations(tmp_path, text):
    (table,) = read(saved(tmp_path, text), COLUMNS)
    assert (points([table]), doses(table)) == ([("B", 1, 2)], [("A", [0], [5])])
    assert table.conditions.names == ["1"]


def test_compartments_get_their_names_from_the_option(tmp_path):
    path = saved(tmp_path, "ID,TIME,AMT,DV,CMT / 1,0,5,.,1 / 1,1,.,2,2 / 1,1,.,3,1 / 1,4,6,.,2")
    with pytest.raises(InputError, match="several compartments") as caught:
        read(path)
    assert len(caught.value.faults) == 1
    (table,) = read(path, offered(caught.value))
    assert points([table]) == [("A", 1, 3), ("B", 1, 2)]
    assert doses(table) == [("A", [0], [5]), ("B", [4], [6])]


@pytest.mark.parametrize(
    ("columns", "cells", "words"),
    [
        ("SS,II", "1,12|.,.", "line 2, column SS: Doses at steady state"),
        ("EVID", "1|3", "line 3, column EVID: A reset"),
        ("EVID", "0|0", "marks no dose"),
        ("EVID", "1|7", "EVID is 0, 1"),
        ("ADDL", "2|.", "II gives no interval"),
        ("ADDL,II", "1.5,12|.,.", "whole number"),
        ("ADDL,II", "1e12,12|.,.", "limit"),
        ("CENS", "0|2", "no flag"),
        ("WT", "70|70", "WT=ignore"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(tmp_path, columns, cells, words):
    dose, observation = cells.split("|")
    text = f"ID,TIME,AMT,DV,{columns} / 1,0,5,.,{dose} / 1,1,.,2,{observation}"
    with pytest.raises(InputError, match=words):
        read(saved(tmp_path, text), COLUMNS)


@pytest.mark.parametrize(("header", "words"), [("DV,AMT", "'time' is missing"), ("TAFD,DV,AMT", "TAFD")])
def test_doses_without_times(tmp_path, header, words):
    path = saved(tmp_path, f"{header} / {'1,' * header.count(',')}5")
    with pytest.raises(InputError, match=words):
        fastcal.load(MODEL, data=path, estimate={"k1": (0.01, 10)}, columns=COLUMNS)


def test_repeated_doses_add_up_as_the_closed_form_says(tmp_path):
    text = "ID,TIME,AMT,II,ADDL,DV / 1,0,5,4,2,. / 1,3,.,.,.,1 / 1,13,.,.,.,1 / 2,1,8,.,.,. / 2,3,.,.,.,1"
    problem = fastcal.load(
        MODEL, data=saved(tmp_path, text), estimate={"k1": (0.01, 10)}, fixed={"dose": 0}, columns=COLUMNS
    )

    def response(*since):
        return sum(0.7 / (0.2 - 0.7) * (np.exp(-0.7 * each) - np.exp(-0.2 * each)) for each in since)

    simulated = problem.simulate(np.log10([0.7, 0.1]))["simulation"]
    assert simulated.tolist() == pytest.approx(
        [5 * response(3), 5 * response(13, 9, 5), 8 * response(2)], rel=1e-5
    )
