"""Finding and freezing the statistics that an agent's observations were normalised with, or seeing that they are lost.

stable-baselines3 and Gymnasium both keep them as `obs_rms`. Neither library's classes are needed to find them.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym.model.types import AnyArray

_FOR_VEC_NORMALIZE = (
    "load them with the model, as in PPO.load(path, env=VecNormalize.load(statistics, venv)); "
    "if only rewards were normalised, give it env=VecNormalize(venv, norm_obs=False)"
)
_FOR_GYMNASIUM = "in `wrap`, set the wrapper's obs_rms to that of the environment that the agent was trained in"
_SETTINGS = ("clip_obs", "epsilon", "norm_obs_keys")
UNKNOWN_NORMALISING = (
    "scored on raw observations, though the model no longer shows whether it was trained on them; if it was, "
    "say so with ato_gym.wrapped(model), and if not, load it with env=VecNormalize.load(statistics, venv)"
)


def layers(env: Any) -> Iterator[Any]:
    """`env` and what it wraps, outermost first. Of several environments in this process, the first is followed."""
    while env is not None:
        yield env
        inside = getattr(env, "__dict__", {})
        env = next((inside[name] for name in ("venv", "env") if name in inside), inside.get("envs", [None])[0])


def training_layers(agent: Any) -> list[Any]:
    """The layers of the environment that a stable-baselines3 model still holds."""
    return list(layers(agent.get_env())) if hasattr(agent, "get_env") else []


def _vec_normalizers(among: Any) -> list[Any]:
    return [layer for layer in among if "norm_obs" in vars(layer)]


def _gymnasium_normalizers(among: Any) -> list[Any]:
    return [layer for layer in among if "obs_rms" in vars(layer) and "norm_obs" not in vars(layer)]


def _lacks_statistics(layer: Any) -> bool:
    if not vars(layer).get("norm_obs", True):
        return False
    statistics = layer.obs_rms
    parts = statistics.values() if isinstance(statistics, Mapping) else [statistics]
    return all(not np.any(part.mean) and np.all(part.var == 1) for part in parts)


def freeze(env: Any, agent: Any) -> None:
    """Stop every normaliser in `env` from learning. It is set like the agent's own, if the agent has one."""
    trained = training_layers(agent)
    for find, remedy in ((_vec_normalizers, _FOR_VEC_NORMALIZE), (_gymnasium_normalizers, _FOR_GYMNASIUM)):
        own = iter(find(trained))
        for layer in find(layers(env)):
            setattr(layer, "training" if find is _vec_normalizers else "update_running_mean", False)
            if not _lacks_statistics(source := next(own, layer)):
                names = _SETTINGS + ("obs_rms", "norm_obs") * _lacks_statistics(layer)
                vars(layer).update({name: vars(source)[name] for name in names if name in vars(source)})
            if _lacks_statistics(layer):
                raise InputError(f"{type(layer).__name__} has none of the statistics from training; {remedy}")


def normaliser(agent: Any, env: Any) -> Callable[[Any], Any] | None:
    """What a stable-baselines3 model's own VecNormalize does to the observations of `env`, unless `env` does it."""
    for layer in () if _vec_normalizers(layers(env)) else _vec_normalizers(training_layers(agent)):
        if _lacks_statistics(layer) and agent.num_timesteps:
            raise InputError(f"the model's VecNormalize has none of the statistics from training; {_FOR_VEC_NORMALIZE}")
        return layer.normalize_obs  # type: ignore[no-any-return]
    return None


def check_not_normalised(model: Any, env: Any, raw: Callable[[], Any], whole: bool) -> bool:
    """Refuse a model whose VecNormalize is lost. Returns False if nothing shows whether it had one.

    raw: gives a sample of the observations of `env`.
    whole: whether quantities are whole, so that raw observations repeat.
    """
    if _vec_normalizers([*layers(env), *training_layers(model)]):
        return True
    if was_normalised := _was_normalised(model, raw, whole):
        raise InputError(f"the model was trained under VecNormalize, but its statistics are lost; {_FOR_VEC_NORMALIZE}")
    return was_normalised is not None


def _was_normalised(model: Any, raw: Callable[[], Any], whole: bool) -> bool | None:
    """A model keeps the last observations that it saw, until it is given another environment.

    Under VecNormalize it keeps raw ones too. An off-policy model always does, so there they prove nothing.
    """
    if getattr(model, "_last_original_obs", None) is None:
        return False
    off_policy = hasattr(model, "replay_buffer")
    if model._last_obs is None:
        return None if off_policy else True
    last = _flat(model._last_obs)
    if np.array_equal(last, _flat(model._last_original_obs)):
        return False
    if not off_policy and not hasattr(model, "rollout_buffer"):  # As in ARS, both are those of the first reset.
        return True
    if isinstance(model._last_obs, Mapping) and "edges" in model._last_obs:
        return _is_normalised_graph(model._last_obs, model._last_original_obs)
    # The clock and whole quantities recur to the last digit in raw observations, and in no others.
    sample = _flat(raw())
    recurs = np.transpose([np.isin(ours, theirs) for ours, theirs in zip(last.T, sample.T, strict=True)])
    recurs &= np.ptp(sample, axis=0) > 0
    if last[recurs].any():
        return False
    if ((last < 0) & (sample.min(axis=0) == 0)).any():
        return True
    if recurs.any():  # Only zeros: an empty shelf, or the normalised value of what never moved in training.
        return None
    return True if whole or not off_policy else None


def _is_normalised_graph(last: Mapping[str, AnyArray], original: Mapping[str, AnyArray]) -> bool:
    """By item, a model may have trained on other systems, so no sample of this one says what its raw features were.

    Without VecNormalize, `original` is the step before: of another system, or else with the same fixed features.
    """
    if any(last[key].dtype != original[key].dtype for key in last):
        return True
    if not np.array_equal(last["edges"], original["edges"]):
        return False
    return not all(np.any((last[key] == original[key]) & (last[key] != 0)) for key in ("components", "products"))


def _flat(observations: Any) -> AnyArray:
    parts = [observations[key] for key in sorted(observations)] if isinstance(observations, Mapping) else [observations]
    return np.hstack([np.reshape(part, (len(part), -1)) for part in parts]).astype(np.float32)
