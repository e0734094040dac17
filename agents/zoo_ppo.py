"""RL Zoo's PPO with the hyperparameters in zoo_ppo.yml. Options not listed here go to `rl_zoo3.train`.

pip install ".[zoo]"
python agents/zoo_ppo.py --out runs/zoo
"""

import argparse
import subprocess
import sys
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--instance", default="paper")
    parser.add_argument("--steps", type=int, default=-1, help="by default, as in the hyperparameter file")
    parser.add_argument("--out", default="runs/zoo")
    args, others = parser.parse_known_args()

    instance = f"instance:{args.instance!r}"
    command = [
        *(sys.executable, "-m", "rl_zoo3.train", "--algo", "ppo", "--env", "ATO-v0", "--gym-packages", "ato_gym"),
        *("--conf-file", str(Path(__file__).with_suffix(".yml"))),
        *("--env-kwargs", instance, "reward:'shaped'"),  # Learn from the shaped reward, and score the profit.
        *("--eval-env-kwargs", instance, "reward:'profit'", "--eval-episodes", "200", "--n-eval-envs", "20"),
        *("--n-timesteps", str(args.steps), "--log-folder", args.out),
    ]
    sys.exit(subprocess.call([*command, *others]))


if __name__ == "__main__":
    main()
