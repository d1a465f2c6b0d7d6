import csv
import math

import GTC
import pytest
from scipy import stats

from controller.metrology.assessment import student_t95
from controller.metrology.published import DATA

THRUST = DATA / "thrust-budget.csv"


def test_the_thrust_example(fuelctl):
    found = fuelctl("budget", THRUST, "--json").json
    assert round(found["s_percent"], 5) == 0.01793
    assert round(found["b_percent"], 5) == 0.09946
    assert round(found["dof"], 1) == 30.4
    assert found["u_percent"] == pytest.approx(0.09946 + 2.0412 * 0.01793, abs=1e-5)
    assert sum(term["share_percent"] for term in found["terms"]) == pytest.approx(100)


def test_the_printed_totals_give_the_printed_uncertainty(fuelctl):
    found = fuelctl("budget", DATA / "thrust-totals.csv", "--t", 4.1917, "--json").json
    assert round(found["u_percent"], 3) == 0.298


def test_gum_figure_and_degrees_of_freedom_agree_with_gtc(fuelctl):
    with THRUST.open() as file:
        rows = [row for row in csv.DictReader(file) if float(row["value_percent"])]
    random = sum(GTC.ureal(0, float(r["value_percent"]), float(r["dof"])) for r in rows if r["dof"])
    limits = [float(row["value_percent"]) for row in rows if not row["dof"]]
    whole = random + sum(GTC.ureal(0, GTC.type_b.uniform(limit)) for limit in limits)
    found = fuelctl("budget", THRUST, "--json").json
    assert found["gum_percent"] == pytest.approx(2 * whole.u)
    assert found["dof"] == pytest.approx(random.df)
    assert found["t"] == pytest.approx(GTC.reporting.k_factor(random.df), rel=1e-5)


@pytest.mark.parametrize("dof", [1, 1.2, 2, 3.7, 9, 30.4, 432, 9e4, 1e7, math.inf])
def test_students_t_agrees_with_scipy(dof):
    assert student_t95(dof) == pytest.approx(stats.t.ppf(0.975, dof), rel=1e-4)


@pytest.mark.parametrize(("requirement", "status", "word"), [(0.5, 0, "meets"), (0.1, 1, "FAILS")])
def test_verdict_against_a_requirement(fuelctl, requirement, status, word):
    ran = fuelctl("budget", THRUST, "--requirement", requirement)
    assert ran.status == status
    assert f"U {word} the requirement" in ran.out


@pytest.mark.parametrize(("row", "u_percent"), [("a,systematic,0.1,", 0.1), ("a,random,0,", 0)])
def test_a_chain_with_no_random_term_has_infinite_freedom(fuelctl, tmp_path, row, u_percent):
    (path := tmp_path / "terms.csv").write_text(f"name,kind,value_percent,dof\n{row}\n")
    found = fuelctl("budget", path, "--json").json
    assert (found["dof"], found["u_percent"]) == (None, u_percent)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,bias,0.1,", "kind is 'bias'"),
        ("a,random,-0.1,5", "value_percent is '-0.1'"),
        ("a,random,0.1,0", "dof is 0"),
        ("a,systematic,0,09", "a systematic limit has none"),
    ],
)
def test_a_bad_term_is_named(fuelctl, tmp_path, row, message):
    (path := tmp_path / "terms.csv").write_text(f"name,kind,value_percent,dof\n{row}\n")
    ran = fuelctl("budget", path)
    assert ran.status == 2
    assert "terms.csv, line 2" in ran.err
    assert message in ran.err


@pytest.mark.parametrize("t", ["0", "-2", "nan", "inf"])
def test_a_bad_t_is_refused(fuelctl, t):
    assert fuelctl("budget", THRUST, "--t", t).status == 2


def test_a_name_cannot_steer_the_terminal(fuelctl, tmp_path):
    (path := tmp_path / "t.csv").write_text("name,kind,value_percent,dof\n[b]\x1b[2J,random,1,\n")
    assert r"[b]\x1b[2J" in fuelctl("budget", path).out
