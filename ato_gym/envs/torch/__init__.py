"""The vector environment on torch tensors, with gradients through the step. It needs the `train` extra."""

from ato_gym.envs.torch.environment import AtoTorchEnv, make

__all__ = ["AtoTorchEnv", "make"]
