"""Gaps where the optimum is known only within a bracket."""

import json
from dataclasses import dataclass

import pytest

from ato_gym import Decision, SolverError, benchmark, load_instance
from ato_gym.baselines import Bound, Bracket, DecouplingHeuristic, known_bracket
from support import reference_answers, reference_instance, small_mapping


@dataclass
class Solved:
    """The heuristic, as if a solver had returned it with this bracket."""

    instance: object
    bracket: Bracket

    def __post_init__(self):
        self.bound, self.decide = self.bracket.bound, DecouplingHeuristic(self.instance).decide


def test_with_only_the_paper_s_bound_the_range_holds_the_true_gap():
    answers, report = reference_answers("w-patient"), benchmark(reference_instance("w-patient"), episodes=4_000)
    bracket, best = report.to_dict()["bracket"], max(report.policies, key=lambda row: row.profit)
    assert not bracket["closed"] and "paper's bound" in bracket["why_open"] and bracket["why_open"] in str(report)
    assert report.tight_bound is None and best.optimality_gap is None and best.optimality_gap_low == 0
    for row in report.policies:
        true_gap = (answers["optimal_profit"] - row.profit) / answers["upper_bound"]
        assert row.optimality_gap_low < true_gap < row.optimality_gap_high == row.gap
        assert row.excess_cost_low < true_gap * answers["upper_bound"] / report.cost_of_uncertainty < row.excess_cost
    header, *_, last = report.cells()
    assert header[2:4] == ["excess cost %", "at least %"]
    assert last[2].startswith(f"{100 * row.excess_cost:,.2f} +- ") and last[3].startswith(
        f"{100 * row.excess_cost_low:,.2f} +- "
    )


def test_an_open_bracket_is_explained_and_the_allocation_s_part_is_shown_apart():
    instance, profit = reference_instance("w-falling"), reference_answers("w-falling")["heuristic_profit"]
    bracket = Bracket(Bound(3200, 0, True, "sddp"), "it", profit, 0, 32, "it ran out of time")
    report = benchmark(instance, {"solved": Solved(instance, bracket), "bare": "random"}, 2_000)
    data, solved, bare = json.loads(json.dumps(report.to_dict())), report["solved"], report["bare"]
    assert (data["bracket"]["policy"], data["bracket"]["allocation"]) == ("solved", 32)
    assert bare.optimality_gap == bare.optimality_gap_high == pytest.approx(1 - bare.profit / 3200)
    assert bare.optimality_gap_low == pytest.approx((solved.profit - bare.profit) / 3200)
    assert bare.gap_to_best == pytest.approx(1 - bare.profit / solved.profit)
    assert "it ran out of time" in str(report) and f"{32 / report.cost_of_uncertainty:.2%} is allocation" in str(report)


@pytest.mark.parametrize(
    ("profit", "ci95", "why"),
    [(999.6, 0, ""), (999, 0.8, ""), (999, 0.2, "loose"), (998, 4, "loose"), (1000, 9, "too wide to tell")],
)
def test_closed_follows_from_the_numbers_whoever_made_the_bracket(profit, ci95, why):
    ends = Bound(1000, 0, True, "sddp"), "it", profit, ci95
    assert Bracket(*ends).closed == (not why) and why in Bracket(*ends).why_open
    assert Bracket(*ends, why_open="mine").why_open == ("mine" if why else "")


def test_a_closed_bracket_gives_one_number():
    answers = reference_answers("w-rising")
    optimum = Bound(answers["optimal_profit"], 0, True, "sddp")
    report = benchmark(reference_instance("w-rising"), ["heuristic", "random"], 2_000, tight_bound=optimum)
    assert report.bracket.closed and "at least %" not in report.cells()[0]


def test_with_no_bound_policies_are_compared_with_the_best():
    report = benchmark(small_mapping({"discount": 0.9, "costs.shortage": 0.5}), ["heuristic", "random"], 100)
    heuristic, random = report.policies
    assert random.optimality_gap_high is None and report.cells()[0][2] == "excess cost %, at least"
    assert random.excess_cost_low == pytest.approx((heuristic.profit - random.profit) / report.cost_of_uncertainty)
    assert random.excess_cost_low_ci95 == pytest.approx(random.vs_heuristic_ci95 / report.cost_of_uncertainty)
    assert random.gap_to_best == pytest.approx(1 - random.profit / heuristic.profit)


def test_a_bound_that_a_policy_beats_is_an_error():
    instance, profit = reference_instance("w-falling"), reference_answers("w-falling")["heuristic_profit"]
    with pytest.raises(SolverError, match=r"'heuristic' earns .* above the sddp bound"):
        benchmark(instance, ["heuristic"], 2_000, tight_bound=Bound(0.98 * profit, 0, True, "sddp"))
    for seed in range(20):  # Chance alone is none, even where two episodes are alike.
        benchmark(instance, ["heuristic"], 2, seed, tight_bound=Bound(profit, 0, True, "sddp"))


def test_a_huge_shortage_cost_leaves_the_heuristic_below_the_bound_and_is_pointed_out():
    class Stocked:
        def decide(self, state):
            return Decision([24, 22, 46], [20, 20])

    report = benchmark(small_mapping({"costs.shortage": [12, 1e6]}), {"it": Stocked()}, 1_000)
    assert report["it"].gap > 0 and "never short of 'pro'" in report["it"].note
    assert not benchmark(small_mapping(), {"it": Stocked()}, 1_000)["it"].note


def test_a_built_in_is_measured_against_its_shipped_bound():
    report = benchmark("paper", ["heuristic"], 4_000)
    assert report.tight_bound == known_bracket("paper").bound and report.bound.kind == "relaxation"
    assert report["heuristic"].optimality_gap == pytest.approx(0.008, abs=0.002)


def test_excess_cost_comes_first_and_is_the_literature_s_gap_on_a_test_bed():
    report = benchmark("lost-sales:lead_time=1,penalty=4", ["dp", "no-safety-stock"], 2_000)
    row = report["no-safety-stock"]
    assert report.cost_of_uncertainty == pytest.approx(4.04, abs=0.02) and report.cells()[0][2] == "excess cost %"
    assert row.excess_cost == pytest.approx(row.cost_gap, rel=0.01) and row.excess_cost > 0.01


def test_revenue_that_no_policy_controls_does_not_dilute_the_excess_cost():
    content = load_instance("fixed-cost:periods=200").to_dict()
    dear = content | {"demand": content["demand"] | {"price": 1_000}}
    plain, priced = (benchmark(one, ["dp", "base-stock"], 200)["base-stock"] for one in (content, dear))
    assert priced.excess_cost == pytest.approx(plain.excess_cost, rel=0.02) and priced.gap < plain.cost_gap / 100


def test_with_no_bound_asked_for_none_is_solved_and_the_profits_are_the_same(monkeypatch, ato):
    name, policies = "lost-sales:lead_time=1,penalty=7", ["heuristic", "service-level"]
    usual = benchmark(name, policies, 20)
    monkeypatch.setattr("ato_gym.evaluation.gaps._solved", lambda *_: pytest.fail("a bound was solved for"))
    quick = benchmark(name, policies, 20, bound=False)
    assert [row.profit for row in quick.policies] == [row.profit for row in usual.policies]
    assert usual["heuristic"].excess_cost is not None and quick["heuristic"].excess_cost is None
    assert "none was asked for" in str(quick)
    assert "none was asked for" in ato("benchmark", name, "--policy", "heuristic", "--episodes", 20, "--no-bound")
