"""Remakes the pictures in this folder: the animation, and the rest by following the tutorials as they are written.

python docs/images/make.py [episode] [train-ppo] [your-algorithm] [planners-week] [your-data]
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ato_gym import Instance
from ato_gym.agents import shipped_agent

HERE = Path(__file__).resolve().parent
TUTORIALS = {page.stem: page for page in [*sorted(HERE.parent.glob("tutorials/*.md")), HERE.parent / "your-data.md"]}
COMPONENTS, PRODUCTS = ["#56b4e9", "#e69f00", "#555555"], ["#0072b2", "#d55e00"]


def follow(page: Path) -> None:
    """Save the page's files, run its Python and then its commands, and keep the pictures that it shows."""
    text, program, commands = page.read_text(encoding="utf-8"), "", []
    with tempfile.TemporaryDirectory() as folder:
        for language, name, block in re.findall(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', text, re.M | re.S):
            if name:
                Path(folder, name).write_text(block, encoding="utf-8")
            program += block * (language == "python")
            commands += re.findall(r"^\$ (.*)", block.replace("\\\n", ""), re.M)
        subprocess.run([sys.executable, "-c", program], cwd=folder, check=True)
        for command in commands:
            subprocess.run(command, shell=True, cwd=folder, check=True)
        for picture in re.findall(r"images/(\S+\.png)\)", text):
            shutil.copy(next(Path(folder).rglob(picture)), HERE)


def frame(instance: Instance, episode: dict[str, np.ndarray], period: int, stage: int) -> Image.Image:
    """The episode up to one of the three stages of `period`."""
    figure = Figure((9, 2.4), dpi=100, layout="constrained")
    panels = [
        ("order", "1. Order components", instance.components, COMPONENTS),
        ("price", "2. Set prices", instance.products, PRODUCTS),
        ("demand", "3. Demand (dots), assembled (bars)", instance.products, PRODUCTS),
    ]
    for k, (axes, (key, title, names, colours)) in enumerate(zip(figure.subplots(1, 3), panels, strict=True)):
        periods = np.arange(period + (k <= stage))
        for n, (name, colour) in enumerate(zip(names, colours, strict=True)):
            if key == "demand":
                axes.bar(periods + 0.4 * n - 0.2, episode["assembled"][periods, n], 0.4, color=colour, alpha=0.45)
                axes.plot(periods + 0.4 * n - 0.2, episode[key][periods, n], "o", color=colour, ms=4, label=name)
            else:
                axes.plot(periods, episode[key][periods, n], "o-", color=colour, ms=4, label=name)
        low, high = 0.9 * episode[key].min() * (key == "price"), episode[key].max()
        axes.set(xlim=(-0.7, instance.periods - 0.3), ylim=(low, high + 0.3 * (high - low)), xlabel="period")
        axes.set_title(title, loc="left", fontsize=10, color="black" if k == stage else "#888888")
        axes.legend(loc="upper left", ncols=3, frameon=False, fontsize=8, handlelength=1, columnspacing=1)
        axes.spines[["top", "right"]].set_visible(False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def animate(name: str = "lead-time") -> None:
    env, agent = gym.make("ato_gym:ATO-v0", instance=name), shipped_agent("ppo", name)
    instance, (observation, _), infos = env.unwrapped.instance, env.reset(seed=0), []
    for _ in range(instance.periods):
        observation, *_, info = env.step(agent.predict(observation)[0])
        infos.append(info)
    episode = {key: np.array([info[key] for info in infos]) for key in infos[0]}
    frames = [frame(instance, episode, period, stage) for period in range(instance.periods) for stage in range(3)]
    # The whole episode comes first, for viewers that show one frame.
    palette = frames[-1].quantize(128)
    palette.putpalette([255 if level > 245 else level for level in palette.getpalette()])  # Keeps the paper white.
    frames = [image.quantize(palette=palette, dither=Image.Dither.NONE) for image in (frames[-1], *frames[:-1])]
    times = [2500] + [300] * (len(frames) - 1)
    frames[0].save(HERE / "episode.gif", save_all=True, append_images=frames[1:], duration=times, loop=0)


if __name__ == "__main__":
    for job in sys.argv[1:] or ["episode", *TUTORIALS]:
        animate() if job == "episode" else follow(TUTORIALS[job])
