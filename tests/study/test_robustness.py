import pytest

from ceqte.display.report_tables import sensitivity_table, specification_table
from ceqte.study import robustness
from ceqte.study.analysis import Analysis
from ceqte.study.loading import load_study


def analysis_with(**settings):
    return Analysis(load_study("nlsy79", {"modifiers": ["abil"], **settings}))


@pytest.mark.parametrize(("k", "m"), [(20, 10), (65, 30), (600, 10)])
def test_other_values_of_k_stay_in_range_and_include_the_studys(k, m):
    analysis = analysis_with(k=k, m=m, propensity="logit")
    frame = robustness.by_k(analysis)
    assert frame["k1"].between(m + 1, 1043).all()
    assert len(sensitivity_table(frame).rows) == 2 * frame["multiple"].nunique()
    own = frame.query("multiple == 1 and method == 'HM'")["estimate"]
    assert own.tolist() == analysis.query().effects(analysis.reference)["estimate"].tolist()


def test_each_specification_equals_that_study_and_the_runs_own_is_among_them():
    frame = robustness.by_specification(analysis_with(k=65, propensity="probit"))
    assert set(frame.loc[frame["main"], "propensity"]) == {"probit"}
    assert len(specification_table(frame).rows) == 10
    for (on, name), rows in frame.query("method == 'HC'").groupby(["confounders", "propensity"]):
        alone = analysis_with(k=65, propensity=name, propensity_on=on)
        expected = alone.query("HC").effects(alone.reference)["estimate"]
        assert rows["estimate"].tolist() == pytest.approx(expected.tolist())
