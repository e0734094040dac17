"""`benchmark`: policies and agents on the same noise, against the bounds and the heuristic."""

import sys
from functools import partial
from typing import Any

from ato_gym._utils.progress import progress_bar
from ato_gym._utils.text import printable
from ato_gym.baselines.bracket import Bound
from ato_gym.baselines.cache import cached
from ato_gym.evaluation.gaps import Bounds, gap_to
from ato_gym.evaluation.policy_set import Players, PolicySet, announced, blamed_on
from ato_gym.evaluation.report import Report
from ato_gym.evaluation.results import Row, service_entries
from ato_gym.instances.loading import InstanceLike, load_instance, with_split
from ato_gym.model.instance import Instance
from ato_gym.model.size import LEAST_EPISODES, affordable, episode_seconds
from ato_gym.simulation.controls import ControlVariateTerm
from ato_gym.simulation.episodes import allocates
from ato_gym.simulation.evaluator import MonteCarloEvaluator, Outcome, default_episodes, is_reference
from ato_gym.simulation.scenarios import is_enumerable
from ato_gym.simulation.statistics import cost_of_uncertainty

__all__ = ["benchmark", "gap_to"]
_MOST_KEPT = 40_000  # episodes, at 8 bytes each


def benchmark(
    instance: InstanceLike,
    policies: Players = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    tight_bound: Bound | None = None,
    bound: bool = True,
    market: str = "shown",
    warm_up: int | None = None,
    allocation: str = "rule",
    progress: bool = False,
) -> Report:
    """Play each policy on the same episodes and compare them. A history is played on its test dates.

    policies: names to policies, agents, functions of observations or baselines' names; or a list of baselines'
        names. By default, the baselines that fit the instance and solve quickly.
    episodes: by default 10,000, and fewer for a large system, a long endless one, or the planner on a large one.
    tight_bound: what `optimality_gap` refers to. By default the lowest that ships for the instance or comes with one
        of the policies.
    bound: False skips solving for a bound, which can take a minute. The paper's and those at hand still count.
    market: "shown" or "hidden": whether the policies see the factors that [vary] draws.
    warm_up: the first periods of an endless episode, which do not count. By default a fifth, and more where lead
        times are long. It may be longer than an episode.
    allocation: "agent" has the baselines that can do so choose the allocation, and takes a bound that allows for it.
        A policy with `allocate(state, demand)` always allocates, and is measured against such a bound.
    """
    instance = with_split(load_instance(instance), "test")
    evaluator_of = partial(MonteCarloEvaluator, instance, seed=seed, market=market, warm_up=warm_up)
    evaluator = evaluator_of(default_episodes(instance) if episodes is None else episodes)  # Bad arguments stop here.
    is_short_run = "scipy.stats" not in sys.modules  # Solving a policy may import it, which the next run will not.
    policy_set = PolicySet(instance, policies, seed, market, progress, allocation)
    if episodes is None:
        slowest = episode_seconds(instance, *policy_set.players.values())
        evaluator = evaluator_of(affordable(slowest, most=evaluator.episodes, least=LEAST_EPISODES))
    if is_short_run:
        _recall_control(evaluator, seed)
    with announced(bound, f"solving for a bound on {instance.name!r}, once; bound=False or --no-bound skips it"):
        bounds = Bounds(instance, policy_set.players.values(), tight_bound, progress, policy_set.allocation, bound)

    outcomes, heuristic, told = _play(evaluator, policy_set, progress)
    rows = []
    for name, outcome in outcomes.items():
        player = policy_set.players[name]
        entries: dict[str, Any] = dict.fromkeys(("gap", "gap_ci95", "optimality_gap", "optimality_gap_ci95"))
        entries |= evaluator.scores(outcome, heuristic) | service_entries(instance, *outcome.fill_rates)
        if told:
            entries["regret"], entries["regret_ci95"] = evaluator.difference(told, outcome)
        entries["note"] = "; ".join(filter(None, [policy_set.note(name), outcome.note]))
        entries |= {"reference": is_reference(player, instance, market), "allocates": allocates(player)}
        rows.append(Row(name, policy_set.source(name), fill_rate=outcome.fill_rate, parts=outcome.parts, **entries))
    bracket = bounds.bracket(rows, evaluator.episodes, [name for name in outcomes if outcomes[name].drift])
    leader = next((outcomes[row.name] for row in rows if bracket and row.profit == bracket.profit), None)
    paired = {name: evaluator.difference(outcome, leader)[1] for name, outcome in outcomes.items() if leader}
    # The unit is a baseline's, so that no user's policy can change it.
    unit = _unit([heuristic, *(outcomes[row.name] for row in rows if row.source == "baseline" and not row.reference)])
    return Report(
        instance.name,
        instance.fingerprint,
        evaluator.episodes,
        int(seed),
        bounds.bound,
        bounds.tight,
        heuristic_profit=float(heuristic.scores.mean()) if heuristic else None,
        policies=tuple(bounds.with_gaps(row, bracket, unit, paired.get(row.name)) for row in rows),
        system=instance,
        players=policy_set.players,
        bracket=bracket,
        market=market,
        warm_up=evaluator.warm_up,
        allocation=policy_set.allocation,
        cost_of_uncertainty=unit,
        profits={name: outcome.profits for name, outcome in outcomes.items()},
    )


def _play(
    evaluator: MonteCarloEvaluator, policy_set: PolicySet, progress: bool
) -> tuple[dict[str, Outcome], Outcome | None, Outcome | None]:
    """Each player's outcome by name; then the heuristic's, and its outcome when told the market, where they apply."""
    heuristic = policy_set.reference("heuristic")
    told = policy_set.reference("told") if evaluator.instance.vary else None
    players = {id(one): (name, one) for name, one in (("heuristic", heuristic), ("told", told)) if one}
    players |= {id(player): (name, player) for name, player in policy_set.players.items()}
    outcomes, steps = {}, evaluator.episodes * evaluator.window.periods * len(players)
    with progress_bar(progress, "simulating", steps, "step") as bar:
        for key, (name, player) in players.items():
            bar.set_postfix_str(printable(name), refresh=False)
            with blamed_on(name):
                outcomes[key] = evaluator.play(player, bar.update)
    by_name = {name: outcomes[id(player)] for name, player in policy_set.players.items()}
    return by_name, outcomes.get(id(heuristic)), outcomes.get(id(told))


def _unit(outcomes: list[Outcome | None]) -> float | None:
    """The best outcome's cost of uncertainty, unless it has none."""
    best = max(filter(None, outcomes), key=lambda outcome: outcome.scores.mean(), default=None)
    cost = cost_of_uncertainty(best.parts) if best else 0.0
    return cost if best and cost > 1e-7 * abs(best.scores.mean()) else None


def _recall_control(evaluator: MonteCarloEvaluator, seed: int) -> None:
    """The control variate's mean needs SciPy's Sobol points, whose import is a third of a short run. So cache it."""
    if not is_enumerable(evaluator.instance) and evaluator.episodes <= _MOST_KEPT:
        kept: dict[str, Any] = cached(_control, evaluator.instance, evaluator.episodes, int(seed), evaluator.warm_up)
        evaluator.luck = ControlVariateTerm(**kept)


def _control(instance: Instance, episodes: int, seed: int, warm_up: int) -> dict[str, Any]:
    return MonteCarloEvaluator(instance, episodes, seed, warm_up=warm_up).luck._asdict()
