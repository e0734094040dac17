"""An entry for the leaderboard in one file: PPO in plain torch, in the style of CleanRL. Copy it and change it.

python agents/clean_ppo.py --out runs/clean-ppo
python agents/clean_ppo.py --instance paper --steps 500000 --seeds 1

The first trains on the whole suite and prints its row. The same command resumes.
"""

import argparse
from functools import partial

import gymnasium as gym
import torch
from torch import Tensor, nn
from torch.distributions import Normal

import ato_gym
from ato_gym.agents import LearningCurve
from ato_gym.evaluation.suite import TRAINING_STEPS, env_arguments, score_agent

ENVIRONMENTS, ROLLOUT, MINIBATCH, EPOCHS = 256, 32, 1024, 2
LEARNING_RATE, GAE_LAMBDA, CLIP, MAX_GRAD_NORM = 1e-3, 0.9, 0.2, 0.5
ENDLESS_GAMMA = 0.97  # An instance with a last period has its own discount.
POINTS = 10  # on the learning curve


def mlp(inputs: int, outputs: int, gain: float) -> nn.Sequential:
    layers = [nn.Linear(inputs, 64), nn.Linear(64, 64), nn.Linear(64, outputs)]
    for layer, scale in zip(layers, (2**0.5, 2**0.5, gain), strict=True):
        nn.init.orthogonal_(layer.weight, scale)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.Tanh(), layers[1], nn.Tanh(), layers[2])


class Agent(nn.Module):
    """The suite calls it on a batch of observations, and reports its `steps` and its `curve`."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.actor, self.critic = mlp(inputs, outputs, 0.01), mlp(inputs, 1, 1.0)
        self.log_std = nn.Parameter(torch.full((outputs,), -1.5))
        self.mean, self.variance, self.rollouts = torch.zeros(inputs), torch.ones(inputs), 0
        self.steps = 0
        self.curve: list[dict[str, float]] = []

    def forward(self, observation: Tensor) -> Tensor:
        return self.actor(self.standardised(observation))

    def standardised(self, observation: Tensor) -> Tensor:
        return ((observation - self.mean) / (self.variance + 0.01).sqrt()).clamp(-10, 10)

    def track(self, observations: Tensor) -> None:
        """Take a rollout's observations into the running mean and variance."""
        self.rollouts += 1
        self.mean = self.mean.lerp(observations.mean(0), 1 / self.rollouts)
        self.variance = self.variance.lerp((observations - self.mean).square().mean(0), 1 / self.rollouts)


@torch.no_grad()
def roll_out(
    agent: Agent, envs: gym.vector.VectorEnv, observation: Tensor, ended: Tensor, gamma: float
) -> tuple[dict[str, Tensor], Tensor, Tensor]:
    """A batch to learn from, the last observation, and which episodes have just ended."""
    steps = []
    for _ in range(ROLLOUT):
        seen = agent.standardised(observation)
        policy = Normal(agent.actor(seen), agent.log_std.exp(), validate_args=False)
        action = policy.sample()
        step = {"observation": observation, "seen": seen, "action": action, "counts": ~ended}
        step |= {"log_prob": policy.log_prob(action).sum(1), "value": agent.critic(seen)[:, 0]}
        observation, reward, terminated, truncated = map(torch.tensor, envs.step(action.clamp(-1, 1).numpy())[:4])
        ended = terminated | truncated  # The next step only resets these, so it does not count.
        steps.append(step | {"reward": reward.float(), "terminated": terminated, "ended": ended})

    advantage, next_value = torch.zeros(ENVIRONMENTS), agent.critic(agent.standardised(observation))[:, 0]
    for step in reversed(steps):
        error = step["reward"] + gamma * next_value * ~step["terminated"] - step["value"]
        advantage = step["advantage"] = error + gamma * GAE_LAMBDA * advantage * ~step["ended"]
        next_value = step["value"]
    batch = {name: torch.cat([step[name] for step in steps]) for name in steps[0]}
    return {name: values[batch["counts"]] for name, values in batch.items()}, observation, ended


def improve(agent: Agent, optimiser: torch.optim.Optimizer, batch: dict[str, Tensor]) -> None:
    size = len(batch["action"])
    for _ in range(EPOCHS):
        for rows in torch.randperm(size).tensor_split(max(size // MINIBATCH, 1)):
            seen, advantage = batch["seen"][rows], batch["advantage"][rows]
            value_loss = (agent.critic(seen)[:, 0] - batch["value"][rows] - advantage).square().mean()
            advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
            policy = Normal(agent.actor(seen), agent.log_std.exp(), validate_args=False)
            ratio = (policy.log_prob(batch["action"][rows]).sum(1) - batch["log_prob"][rows]).exp()
            gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage).mean()
            optimiser.zero_grad()
            (value_loss / 2 - gain).backward()
            nn.utils.clip_grad_norm_(agent.parameters(), MAX_GRAD_NORM)
            optimiser.step()


def train(instance: ato_gym.Instance, seed: int, steps: int) -> object:
    torch.manual_seed(seed)
    terms, curve = env_arguments(instance), LearningCurve(instance)
    gamma = ENDLESS_GAMMA if instance.endless else instance.discount
    gamma **= 0.5 if terms.get("allocation") == "agent" else 1  # A period then has two steps.
    envs = gym.make_vec("ato_gym:ATO-v0", ENVIRONMENTS, instance=instance, reward="shaped", **terms)
    envs = gym.wrappers.vector.NormalizeReward(envs, gamma)
    observation, ended = (
        torch.tensor(envs.reset(seed=seed * ENVIRONMENTS)[0]),
        torch.zeros(ENVIRONMENTS, dtype=torch.bool),
    )
    agent = Agent(observation.shape[1], envs.single_action_space.sample().size)
    player = ato_gym.wrapped(agent, **terms)  # It names the environment that the agent is scored in.
    optimiser = torch.optim.Adam(agent.parameters(), eps=1e-5, fused=True)

    updates = max(steps // (ENVIRONMENTS * ROLLOUT), 1)
    for update in range(updates):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
        batch, observation, ended = roll_out(agent, envs, observation, ended, gamma)
        improve(agent, optimiser, batch)
        agent.track(batch["observation"])
        agent.steps += ENVIRONMENTS * ROLLOUT
        if POINTS * (update + 1) // updates > POINTS * update // updates:
            curve.add(player, agent.steps)
    agent.curve = curve.points
    return player


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--name", default="clean-ppo", help="of its row")
    parser.add_argument("--instance", action="append", help="default: the whole suite")
    parser.add_argument("--steps", type=int, default=TRAINING_STEPS, help="for each instance and seed")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", help="a folder that keeps each run as it ends; use a new one after any change")
    args = parser.parse_args()
    torch.set_num_threads(1)
    options = {"instances": args.instance, "seeds": args.seeds, "out": args.out, "resume": bool(args.out)}
    print(score_agent(partial(train, steps=args.steps), args.name, suite="v5", **options).table("text"))


if __name__ == "__main__":
    main()
