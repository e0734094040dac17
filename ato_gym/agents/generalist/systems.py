"""The generated systems on which the generalist is trained. None is a test system or a built-in."""

from typing import Any

import numpy as np

from ato_gym.instances.generated import SPLITS, draw_system, random_system
from ato_gym.instances.schema import parse_instance
from ato_gym.model.instance import Instance

KINDS = {"random": 0.4, "one item": 0.2, "lumpy": 0.16, "large": 0.12, "large, hard": 0.12}  # with their shares


def training_system(index: int, kind: str | None = None) -> Instance:
    """A system of the training split, or of a kind that is rare there or too large for it."""
    rng = np.random.RandomState([len(SPLITS), index])
    drawn = str(rng.choice(list(KINDS), p=list(KINDS.values())))
    kind = kind or drawn
    if kind == "random":
        return random_system("train", index % SPLITS["train"])
    traits: dict[str, Any] = {"endless": True, "whole": True, "rarity": 0.3}
    hard = {"lost": True, "curve": "linear", "menu": True, "ordering": True}
    if kind == "one item":
        traits |= {"curve": "fixed", "lost": rng.rand() < 0.8, "ordering": rng.rand() < 0.2}
        traits |= {"volume": rng.uniform(2, 8), "holding_rate": np.exp(rng.uniform(-3.5, -1))}
        sizes = 1, 1, rng.randint(8)
    elif kind == "lumpy":
        traits |= hard | {"volume": rng.uniform(0.8, 4), "holding_rate": rng.uniform(0.02, 0.08), "cost_range": 4}
        sizes = rng.randint(4, 13), rng.randint(2, 7), rng.randint(2, 8)
    else:
        traits |= {"volume": np.exp(rng.uniform(1.5, 5.5)), "holding_rate": rng.uniform(0.003, 0.01)}
        traits |= {"cost_range": np.exp(rng.uniform(1, 5)), "volume_range": rng.uniform(2, 10), "lumpiest": 1.8}
        sizes = rng.randint(12, 51), rng.randint(2, 13), rng.randint(1, 13)
        if kind == "large, hard":
            traits |= hard | {"late": rng.rand() < 0.35}
        elif rng.rand() < 0.25:
            traits |= dict.fromkeys(("endless", "whole", "lost", "menu", "ordering"), False) | {"curve": "linear"}
        else:
            traits |= {"lost": False, "ordering": False, "curve": "fixed"}
    return parse_instance({"name": f"{kind} {index}", **draw_system(rng, *sizes, **traits)})
