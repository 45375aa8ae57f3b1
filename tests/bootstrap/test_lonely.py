import numpy as np
import pandas as pd
import pytest

import surveyboot as sb
from surveyboot.engines import base
from tests.bootstrap import formulas
from tests.bootstrap.samples import assert_bootstrap_variance, estimate, matrix, quietly, stratified

FRAME = pd.DataFrame(
    {
        "h": list("AAABCCC"),
        "id": range(7),
        "N": [6, 6, 6, 4, 12, 12, 12],
        "y": [1, 2, 6, 9, 3, 4, 8],
    }
)
OTHERS = formulas.srswor([1, 2, 6], 6) + formulas.srswor([3, 4, 8], 12)


def design(lonely):
    return sb.Design(strata="h", unit="id", population_size="N", lonely=lonely)


def test_a_lonely_unit_is_refused_with_the_choices(on_engine):
    with pytest.raises(sb.SurveyBootError, match=r"h=B.*'collapse'.*'adjust'.*'certainty'"):
        estimate(on_engine(FRAME), design("fail"))


def test_the_only_unit_of_its_population_is_certain():
    result = estimate(FRAME.replace({"N": {4: 1}}), design("fail"))
    assert result.table["se_analytic"][0] ** 2 == pytest.approx(OTHERS)
    assert not result.warnings


def test_certainty_gives_it_no_variance_and_says_so():
    result = estimate(FRAME, design("certainty"), replicates=4000)
    assert result.table["se_analytic"][0] ** 2 == pytest.approx(OTHERS)
    assert_bootstrap_variance(result, OTHERS)
    assert "add no variance: h=B" in result.warnings[0]


def test_collapse_joins_the_next_stratum_and_keeps_the_weights(on_engine):
    result = estimate(on_engine(FRAME), design("collapse"), replicates=4000)
    variance = formulas.srswor([1, 2, 6], 6) + formulas.srswor([9, 3, 4, 8], 16)
    assert result.table["estimate"][0] == 2 * 9 + 4 * 9 + 4 * 15
    assert result.table["se_analytic"][0] ** 2 == pytest.approx(variance)
    assert_bootstrap_variance(result, variance)
    assert result.details["design"]["collapsed"] == [{"stratum": "h=B", "joins": "h=C"}]


def test_collapse_works_across_blocks_and_into_a_cut_stratum(small_blocks):
    frame = stratified([1, 300, 1, 1, *[20] * 30, 1], 0.25)
    joined = frame.assign(h=frame["h"].replace({0: 1, 2: 3, 34: 33}))
    joined["N"] = 4.0 * joined.groupby("h")["id"].transform("size")
    variance = formulas.single_stage(joined, "srswor")
    result = estimate(frame, design("collapse"), replicates=4000)
    assert result.table["se_analytic"][0] ** 2 == pytest.approx(variance)
    assert_bootstrap_variance(result, variance)


def pairs_by_the_rule(sizes, census):
    waiting, pairs = [h for h in range(len(sizes)) if not census[h]], set()
    before = None
    while waiting:
        h = waiting.pop(0)
        if sizes[h] == 1 and (before, h) not in pairs:
            pairs.add((h, waiting[0] if waiting else before))
        before = h
    return {(f"h={one}", f"h={other}") for one, other in pairs}


@pytest.mark.parametrize("seed", range(12))
def test_collapse_follows_its_rule_wherever_the_neighbours_lie(small_blocks, monkeypatch, seed):
    monkeypatch.setattr(base, "BATCH_CELLS", 8000)
    rng = np.random.default_rng(seed)
    sizes = rng.choice([1, 2, 30, 200], 120, p=[0.25, 0.3, 0.4, 0.05])
    census = rng.random(120) < 0.2
    frame = stratified(sizes, np.where(census, 1, 0.25), seed)
    giant = frame[frame["h"] == np.flatnonzero((sizes == 1) & ~census)[seed]]
    frame = pd.concat([frame, *[giant] * 400])  # a lonely cluster that is cut
    found = estimate(frame, design("collapse"), replicates=2).details["design"]["collapsed"]
    assert {(pair["stratum"], pair["joins"]) for pair in found} == pairs_by_the_rule(sizes, census)


def test_adjust_measures_it_against_the_mean_unit_total(on_engine):
    z = FRAME["y"] * np.array([2, 2, 2, 4, 4, 4, 4])
    variance = OTHERS + (1 - 1 / 4) * (z[3] - z.mean()) ** 2
    result = estimate(on_engine(FRAME), design("adjust"), replicates=4000)
    assert result.table["se_analytic"][0] ** 2 == pytest.approx(variance)
    assert_bootstrap_variance(result, variance)


def test_adjusted_replicates_are_those_of_the_weights(small_blocks):
    frame = stratified([1, 300, 1, 1, 40, 50], 0.25)
    boot = sb.Bootstrap(frame, design("adjust"), replicates=100, seed=2)
    replicates = quietly(boot.estimate, sb.total("y")).replicates[0]
    assert frame["y"] @ matrix(quietly(boot.weights)) == pytest.approx(replicates)


def test_a_poisson_stratum_may_have_one_unit():
    poisson = sb.Design(strata="h", probability="p", sampling="poisson")
    result = estimate(FRAME.assign(p=0.2), poisson)
    assert result.table["se_analytic"][0] ** 2 == pytest.approx(formulas.poisson(FRAME["y"], 0.2))
