"""Frames of a scenario, one for each step."""

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from monoenv.numeric import Floats
from monoenv.rendering import banner, theme
from monoenv.rendering.canvas import Frame, own_style
from monoenv.rendering.history import History, Snapshot
from monoenv.rendering.network_map import NetworkMap
from monoenv.rendering.state_plots import StatePlots
from monoenv.rendering.window import Window
from monoenv.scenario import Scenario
from monoenv.scenario.monitors import spec_monitor
from monoenv.systems.traffic.network import TrafficNetwork

FPS = 8


class Renderer:
    """Draws a traffic network as a map, and any other system as plots of its state.

    Args:
        window: Whether to show each frame in a window as well.
        title: In place of the scenario's name.
        shielded: Whether the legend explains the marks of `overridden`.
        narrow: Whether to fit two frames side by side.
    """

    def __init__(
        self,
        scenario: Scenario,
        window: bool = False,
        *,
        title: str | None = None,
        shielded: bool = False,
        narrow: bool = False,
    ) -> None:
        self._title = title or scenario.name
        self._history = History()
        self._tolerance = spec_monitor(scenario).tolerance
        width = theme.NARROW_WIDTH if narrow else theme.WIDTH
        with own_style():
            self._view = (
                NetworkMap(scenario, scenario.system, width, shielded=shielded)
                if isinstance(scenario.system, TrafficNetwork)
                else StatePlots(scenario, width)
            )
        self._window = Window(self._title, FPS) if window else None

    def draw(
        self,
        time: int,
        state: ArrayLike,
        control: ArrayLike | None,
        robustness: float,
        invariant_corners: Floats | None = None,
        overridden: ArrayLike = (),
    ) -> Frame:
        """Return a new height × width × 3 picture of one step.

        Args:
            control: The one that led to `state`, as in `info["applied"]`; None at step 0.
            invariant_corners: The far corner of each box of an invariant set, one in each row.
                For equations, both corners of each.
            overridden: For each input, whether a shield changed it.
        """
        applied = None if control is None else np.array(control, dtype=np.float64)
        changed = tuple(np.asarray(overridden, dtype=bool).tolist())
        x = np.array(state, dtype=np.float64)
        self._history.add(
            Snapshot(time, x, applied, robustness, self._tolerance, invariant_corners, changed)
        )
        detail = self._view.update(self._history)
        picture = Image.fromarray(self._view.canvas.frame())
        image = Image.new("RGB", (picture.width, picture.height + banner.HEIGHT), theme.PAPER)
        image.paste(picture, (0, banner.HEIGHT))
        banner.draw_banner(image, self._title, detail, self._history)
        frame = np.array(image)
        if self._window is not None:
            self._window.show(image)
        return frame

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            self._window.close()
