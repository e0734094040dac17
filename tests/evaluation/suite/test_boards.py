"""Boards of suite v4, from made-up runs: paired differences, tracks, tables and merging."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from ato_gym import InputError
from ato_gym.evaluation.suite import SUITES, TRAINING_STEPS, Leaderboard, published

LUCK = np.random.default_rng(0).normal(0, 3, 20)
LUCK -= LUCK.mean()


def run(instance, agent, profit, noise=0.0, **more):
    batches = profit + LUCK + noise
    scores = {"profit": batches.mean(), "ci95": 1.4, "batches": batches.tolist()}
    entry = {"track": "trained", "steps": 5, "seconds": 1.0} if "seed" in more else {}
    return {"instance": instance, "agent": agent} | scores | entry | more


def board(*runs, instances=SUITES["v4"][:2]):
    about = {"value": -9.0, "ci95": 0.0, "kind": "dp", "exact": True, "stopped": "converged", "episodes": 100}
    about |= {"scope": "for any allocation", "best": "rule", "best_profit": -10.0, "best_cost": 10.0}
    rules = [run(name, "rule", -10) for name in instances]
    return Leaderboard("v4", 40_000, dict.fromkeys(instances, about), [*rules, *runs], [])


def test_a_difference_has_the_interval_of_scipys_paired_test():
    ours, theirs = (run("long-lead", name, -11, noise, seed=0) for name, noise in (("a", LUCK[::-1] / 9), ("b", 0.4)))
    mean, ci95 = board(ours, theirs).difference("a", "b", ["long-lead"])
    expected = stats.ttest_rel(ours["batches"], theirs["batches"]).confidence_interval()
    assert (10 * (mean - ci95), 10 * (mean + ci95)) == pytest.approx(expected)


def test_the_interval_allows_for_the_luck_of_training():
    profits = [-10.5, -11, -12.4]
    seeds = board(*(run("long-lead", "a", profit, seed=seed) for seed, profit in enumerate(profits)))
    row = seeds.headline()[-1]
    expected = stats.ttest_1samp(2 + np.array(profits) / 10, 0).confidence_interval()
    assert (row["low"], row["high"]) == pytest.approx(expected) and row["instances"] == 1


@pytest.mark.parametrize("worst", SUITES["v4"])
def test_the_headline_moves_with_every_instance(worst):
    runs = [run(name, "a", -70 if name == worst else -10, seed=0) for name in SUITES["v4"]]
    assert board(*runs, instances=SUITES["v4"]).headline()[0]["score"] == pytest.approx(1 - 6 / len(runs))


def test_tracks_are_ranked_apart_and_too_many_steps_leave_the_track():
    runs = [
        run("long-lead", "long", -9.1, seed=0, steps=2 * TRAINING_STEPS),
        run("long-lead", "unseen", -9.5, seed=0, track="zero-shot", steps=9 * TRAINING_STEPS),
        run("long-lead", "short", -12, seed=0, steps=TRAINING_STEPS),
    ]
    ranked = [(row["agent"], row["track"]) for row in board(*runs, instances=["long-lead"]).headline()]
    assert ranked == [("short", "trained"), ("unseen", "zero-shot"), ("long", "over budget"), ("rule", "classical")]


def test_the_table_names_its_suite_marks_what_was_not_run_and_keeps_names_as_text():
    made = board(run("long-lead", r"a|b_50%\<i>", -11, seed=0))
    lines = [[cell.strip() for cell in line.split(" | ")] for line in made.table().splitlines()]
    assert "suite v4" in lines[0][0] and lines[0][3].strip(" |") == r"a\|b_50%\\&lt;i>"
    assert [line[3].strip(" |") for line in lines[2:]] == ["0.900 ± 0.000", "not run", "not run"]
    latex = made.table("latex", against="rule")
    assert r"b\_50\%\textbackslash{}" in latex and r"-0.100 $\pm$ 0.000" in latex


def test_an_earlier_suite_s_table_has_the_published_differences_from_the_heuristic():
    earlier = published("v3", ["paper-hard"])
    assert f"{66.4 / 761.9:+.3f} ± 0.001" in earlier.table()
    with pytest.raises(InputError, match="from the heuristic only"):
        earlier.table(against="ppo")


def test_boards_merge_and_a_user_s_name_wins(ato):
    board(run("long-lead", "rule", -12, seed=0), instances=["long-lead"]).save("first")
    board(
        run("workshop", "rule", -14, seed=0), run("long-lead", "b", -11, seed=0), instances=["workshop", "long-lead"]
    ).save("second")
    merged = ato("leaderboard", "second", "first/leaderboard.json", "--out", "both", "--json")
    scores = {row["agent"]: (row["score"], row["instances"]) for row in merged["headline"]}
    assert scores == {"rule": (pytest.approx(0.7), 2), "b": (pytest.approx(0.9), 1), "rule (published)": (1, 2)}
    assert Leaderboard.load("both").to_dict() == merged and "Suite v4" in Path("both/leaderboard.md").read_text("utf-8")
    assert "+0.100 +- 0.000" in ato("leaderboard", "both", "--against", "rule")
    assert "already exists" in ato("leaderboard", "first", "--out", "both", status=2)


def test_boards_that_do_not_compare_are_not_merged():
    one = board(run("long-lead", "a", -11, seed=0))
    anchors = {name: about | {"best_profit": -9.9} for name, about in one.bounds.items()}
    for other, message in [
        (published("v3"), "v3 with 40,000 episodes and of v4"),
        (replace(one, bounds=anchors), "different classical runs"),
        (board(run("long-lead", "a", -12, seed=0)), "disagree on 'a'"),
        (board(run("long-lead", "a", -11, seed=1, track="zero-shot")), "disagree on 'a'"),
    ]:
        with pytest.raises(InputError, match=message):
            one.merge(other)


def test_a_board_from_before_the_correction_opens_and_says_so_and_is_not_merged_with_a_corrected_one():
    earlier = board(run("workshop", "a", -11, seed=0), instances=["workshop"])
    assert "v4 (before correction 1)" in earlier.table() and "v4 (correction 1)" in published("v4").table("latex")
    for corrected in (published("v4", ["workshop"]), published("v4", ["classic-m"])):
        with pytest.raises(InputError, match=r"before correction 1 cannot be merged.*'workshop'"):
            corrected.merge(earlier)
    assert len(earlier.merge(published("v4", ["markets"])).bounds) == 2


@pytest.mark.parametrize(("style", "note"), [("text", "a_1 & 5%"), ("markdown", "a_1 & 5%"), ("latex", r"a\_1 \& 5\%")])
def test_the_note_of_any_seed_reaches_every_table_and_a_name_keeps_its_signs(style, note):
    runs = run("long-lead", "a+-b", -11, seed=0), run("long-lead", "a+-b", -11, seed=1, note="a_1 & 5%")
    made = board(*runs, instances=["long-lead"])
    for table in (made.table(style), made.table(style, against="rule"), made.table(style, against="a+-b")):
        assert f"(1) {note}" in table and table.count("0.000 (1)") == 2 and "a+-b" in table
    assert "a+-b (1)" in str(made)


def test_a_board_with_no_bound_is_still_scored(tmp_path):
    made = board(run("long-lead", "a", -11, seed=0))
    made = replace(made, bounds={name: about | {"value": None} for name, about in made.bounds.items()})
    made.save(tmp_path)
    assert made.rows()[1]["excess_cost"] is None and made.rows()[1]["score"] == pytest.approx(0.9)
