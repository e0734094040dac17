"""What `gym.make_vec` returns for a list of instances."""

from collections.abc import Sequence
from typing import Any

from ato_gym.envs.mixed_batch import MixedBatch
from ato_gym.envs.vector import AtoVectorEnv
from ato_gym.instances.loading import InstanceLike


def make_vector(num_envs: int = 1, instance: Any = "paper", **arguments: Any) -> AtoVectorEnv:
    """The vector entry point of `ATO-v0`."""
    kind: Any = MixedVectorEnv if isinstance(instance, list | tuple) else AtoVectorEnv
    return kind(num_envs, instance, **arguments)


class MixedVectorEnv(AtoVectorEnv):
    """Environment i plays `instances[i % len(instances)]`.

    Observed by item, they may be of any sizes, and are padded and masked. Otherwise their spaces must agree.
    A reset option suits every instance, or has a row for each environment in the shape of that one's instance.
    """

    def __init__(self, num_envs: int, instances: Sequence[InstanceLike], **arguments: Any) -> None:
        super().__init__(num_envs, instances, **arguments)  # type: ignore[arg-type]

    def _new_batch(self, *arguments: Any, **options: Any) -> MixedBatch:
        batch = MixedBatch(*arguments, **options)
        self.instances = batch.instances
        return batch
