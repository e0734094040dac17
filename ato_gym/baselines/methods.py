"""The one table of our policies, bounds and learners. `registry` adds a user's own to it.

Builders are named as text and imported on first use, so reading the table loads no solver.
"""

from pkgutil import resolve_name
from typing import Any

from ato_gym.baselines.declaration import Method, always
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option

# No set below means "every option": a new option is refused until the methods that allow for it are given it.
_PAPER = {Option.PRICING, Option.CAPACITY}
_CONVEX = _PAPER | {Option.LEAD_TIMES}
_DISCRETE = {Option.WHOLE_UNITS, Option.FIXED_ORDER_COSTS, Option.PRICE_MENU}
_ONE_MARKET = _CONVEX | _DISCRETE | {Option.LOST_SALES, Option.ENDLESS}
_ANY_MARKET = _ONE_MARKET | {Option.VARYING_MARKET}
_RULES = {Option.PRIORITY, Option.FCFS}
_SIZES = {Option.MINIMUM_ORDERS, Option.BATCHES}
_SUPPLY = {Option.RANDOM_LEAD_TIMES, Option.DISRUPTIONS} | _SIZES
_ANY_SUPPLY = _ANY_MARKET | _RULES | _SUPPLY
# No solver or bound takes these. All rest on demand that is independent between periods, and a policy that follows
# the level can earn more than they allow.
_MOVING = {Option.DRIFT, Option.HISTORY}
_ANY_DEMAND = _ANY_SUPPLY | _MOVING
_RELAXABLE = _PAPER | {Option.FIXED_ORDER_COSTS, Option.PRICE_MENU}
_VARYING = (Option.VARYING_MARKET,)
_PRICED_SALES = (Option.LOST_SALES, Option.PRICING)  # Revenue is then price times sales, which is not concave.
_POLICIES, _SOLVERS, _BOUNDS = (f"ato_gym.baselines.{folder}" for folder in ("policies", "solvers", "bounds"))
_PLANNER_SECONDS = f"{_SOLVERS}.planning.work:planner_seconds"


def _is_convex(instance: Instance) -> bool:
    return instance.options <= _CONVEX


def _takes_rules(instance: Instance) -> bool:
    return not _is_convex(instance) and not instance.vary


def _coordinates_parts(instance: Instance) -> bool:
    """With a last period `coordinated` is the planner, which contends under its own name."""
    return instance.endless and len(instance.components) > 1 and not instance.options & _PAPER


def _coordinated_seconds(instance: Instance) -> float:
    return 0.0 if instance.endless else resolve_name(_PLANNER_SECONDS)(instance)


def _moves(instance: Instance) -> bool:
    return instance.moves


def _has_rivals(instance: Instance) -> bool:
    return len(instance.products) > 1


def _heuristic(instance: Instance) -> Any:
    name = "markets:TrustingHeuristic" if instance.vary else "heuristic:DecouplingHeuristic"
    return resolve_name(f"{_POLICIES}.{name}")(instance)


def _told(instance: Instance) -> Any:
    name = "forecasting.policy:ToldForecasting" if instance.moves else "markets:ToldHeuristic"
    return resolve_name(f"{_POLICIES}.{name}")(instance)


def _why_nothing_to_tell(instance: Instance) -> str | None:
    return None if instance.vary or instance.moves else "it lacks a varying market, and demand that moves"


def _rule(name: str, description: str, *suits: set[Option]) -> Method:
    """It is a default on an instance that has an option of each set that it `suits`."""
    return Method(
        name,
        "policy",
        description,
        f"{_POLICIES}.rules:tuned_rule",
        _ANY_DEMAND,
        arguments={"name": name},
        default=lambda instance: _takes_rules(instance) and all(instance.options & wanted for wanted in suits),
        contends=lambda instance: not _is_convex(instance),
    )


def _learner(name: str, description: str, **more: Any) -> Method:
    builder = "ato_gym.agents.training:train"
    return Method(name, "learner", description, builder, _ANY_DEMAND, arguments={"agent": name}, **more)


_TABLE = (
    Method(
        "heuristic",
        "policy",
        "the paper's decoupling heuristic, extended to our options",
        _heuristic,
        _ANY_DEMAND,
        default=always,
        contends=always,
    ),
    Method(
        "coordinated",
        "policy",
        "holds back quick parts that would wait; with a last period, the planner",
        f"{_POLICIES}.coordinated:CoordinatedHeuristic",
        _CONVEX | {Option.ENDLESS, Option.WHOLE_UNITS} | _RULES | _MOVING,
        check=f"{_POLICIES}.coordinated:why_not_coordinated",
        default=lambda instance: instance.longest_lead_time and (_coordinates_parts(instance) or _is_convex(instance)),
        contends=_coordinates_parts,
        seconds=_coordinated_seconds,
    ),
    Method(
        "relaxation",
        "policy",
        "the heuristic's rules with the levels of the paper's bound",
        f"{_BOUNDS}.relaxation:RelaxationPolicy",
        _RELAXABLE,
        check=f"{_BOUNDS}.relaxation:why_infinite",
        default=always,
        ranked=False,
    ),
    Method(
        "list-price",
        "policy",
        "the heuristic, with prices that never answer overstock",
        f"{_POLICIES}.heuristic:ListPricePolicy",
        _ANY_DEMAND,
        default=lambda instance: _is_convex(instance) and instance.priced,
        ranked=False,
    ),
    Method(
        "no-safety-stock",
        "policy",
        "the heuristic, with no safety stock",
        f"{_POLICIES}.heuristic:NoSafetyStockPolicy",
        _ANY_DEMAND,
        default=_is_convex,
        ranked=False,
    ),
    Method(
        "service-level",
        "policy",
        "industry's practice: each part's own base stock, from its products' service levels",
        f"{_POLICIES}.rules:ServiceLevelPolicy",
        _ANY_DEMAND,
        default=lambda instance: instance.options - _PAPER,
    ),
    Method(
        "items-rule",
        "policy",
        "the closed-form rule that actions of zero play under the observation by item",
        "ato_gym.envs.items.rule:ItemsRule",
        _ANY_DEMAND,
        contends=_takes_rules,
    ),
    _rule("base-stock", "orders each part up to a tuned level"),
    _rule("capped-base-stock", "base stock with a tuned cap on each order", {Option.LOST_SALES}, {Option.LEAD_TIMES}),
    _rule(
        "s-S",
        "orders up to S once the position is at most s, both tuned",
        {Option.FIXED_ORDER_COSTS, Option.MINIMUM_ORDERS},
    ),
    Method(
        "rationing",
        "policy",
        "a tuned rule that keeps a reserve of shared parts from each lesser product",
        f"{_POLICIES}.rules:tuned_rationing",
        _ANY_DEMAND,
        default=_has_rivals,
        contends=_has_rivals,
        allocates=True,
    ),
    Method(
        "forecasting",
        "policy",
        "orders and prices for a forecast from past sales",
        f"{_POLICIES}.forecasting:ForecastingPolicy",
        _ANY_DEMAND,
        default=_moves,
        contends=_moves,
    ),
    Method(
        "dp",
        "policy",
        "the optimum, by dynamic programming",
        f"{_SOLVERS}.dp:solve_dp",
        _ONE_MARKET | _SIZES | {Option.PRIORITY},
        needs=(Option.WHOLE_UNITS,),
        check=f"{_SOLVERS}.dp:why_no_dp",
        default=always,
        solves=True,
    ),
    Method(
        "trusting",
        "policy",
        "the heuristic for the file's market, whatever was drawn",
        f"{_POLICIES}.markets:TrustingHeuristic",
        _ANY_DEMAND,
    ),
    Method(
        "estimating",
        "policy",
        "the heuristic for the market that its own sales suggest",
        f"{_POLICIES}.markets:EstimatingHeuristic",
        _ANY_SUPPLY,
        needs=_VARYING,
        default=always,
        contends=always,
    ),
    Method(
        "told",
        "policy",
        "a reference: the heuristic told each episode's market, or forecasting told the level of demand",
        _told,
        _ANY_DEMAND,
        check=_why_nothing_to_tell,
        default=lambda instance: instance.vary,
        ranked=False,
    ),
    Method(
        "sddp",
        "policy",
        "stochastic dual dynamic programming, with its bound",
        f"{_SOLVERS}.sddp:solve_sddp",
        _CONVEX | {Option.LOST_SALES},
        not_together=_PRICED_SALES,
        seconds=f"{_SOLVERS}.sddp.solve:sddp_seconds",
        solves=True,
        share=0.6,
    ),
    Method(
        "planner",
        "policy",
        "plans ahead with shadow prices",
        f"{_SOLVERS}.planning:solve_planner",
        _CONVEX,
        contends=always,
        seconds=_PLANNER_SECONDS,
    ),
    Method(
        "generalist",
        "policy",
        "the shipped agent for any system",
        "ato_gym.agents.generalist:Generalist",
        _ANY_DEMAND,
        default=lambda instance: instance.options - _PAPER,
        learned=True,
    ),
    Method(
        "best",
        "policy",
        "the best of those that apply",
        "ato_gym.baselines.best:solve_best",
        _ANY_DEMAND,
    ),
    Method(
        "random",
        "policy",
        "uniform actions",
        "ato_gym.evaluation.policy_set:RandomAgent",
        _ANY_DEMAND,
        default=always,
        ranked=False,
    ),
    Method(
        "exact",
        "bound",
        "the optimum over the whole scenario tree, for discrete noise",
        f"{_SOLVERS}.exact:exact_bound",
        _CONVEX | {Option.LOST_SALES},
        not_together=_PRICED_SALES,
    ),
    Method(
        "no-noise-bound",
        "bound",
        "the optimum with no noise",
        f"{_BOUNDS}.no_noise:no_noise_bound",
        _CONVEX | {Option.LOST_SALES},
        not_together=_PRICED_SALES,
        default=always,
        seconds=f"{_BOUNDS}.no_noise:no_noise_seconds",
    ),
    Method(
        "relaxation-bound",
        "bound",
        "the paper's bound, in which stock can be sent back",
        f"{_BOUNDS}.relaxation:relaxation_bound",
        _RELAXABLE,
        default=always,
    ),
    Method(
        "dual-bound",
        "bound",
        "from simulated shadow prices",
        f"{_SOLVERS}.planning:dual_bound",
        _CONVEX,
        check=f"{_SOLVERS}.planning.solve:why_no_dual",
        default=always,
        seconds=f"{_SOLVERS}.planning.work:dual_seconds",
        share=0.4,
    ),
    Method(
        "stochastic-program-bound",
        "bound",
        "from the dual of Reiman and Wang's program for long lead times",
        f"{_BOUNDS}.stochastic_program:stochastic_program_bound",
        {Option.LEAD_TIMES, Option.WHOLE_UNITS},
        needs=(Option.ENDLESS,),
        default=always,
    ),
    Method(
        "decomposition-bound",
        "bound",
        "solves each component alone",
        f"{_BOUNDS}.decomposition:decomposition_bound",
        _ONE_MARKET,
        seconds=f"{_BOUNDS}.decomposition.shares:decomposition_seconds",
        default=lambda instance: all(why_unsupported(name, instance) for name in ("sddp", "stochastic-program-bound")),
    ),
    Method(
        "markets-bound",
        "bound",
        "the paper's bound, averaged over the markets",
        f"{_BOUNDS}.markets:markets_bound",
        _ANY_MARKET,
        needs=_VARYING,
        default=always,
    ),
    _learner("ppo", "proximal policy optimisation", default=always),
    _learner("residual-ppo", "PPO that learns a correction to the heuristic", default=always),
    _learner("sac", "soft actor-critic", default=always),
    _learner("hdpo", "trained through the simulator's gradient", default=always),
    _learner("dqn", "deep Q-learning, with discrete actions", needs=(Option.WHOLE_UNITS,)),
)
BUILT_IN = {method.name: method for method in _TABLE}


def require(name: str, instance: Instance) -> None:
    """Refuse `instance`, by the option's name, unless our method of this name supports it."""
    BUILT_IN[name].require(instance)


def why_unsupported(name: str, instance: Instance) -> str | None:
    """Which options of `instance` our method of this name does not support, or None."""
    return BUILT_IN[name].why_unsupported(instance)
