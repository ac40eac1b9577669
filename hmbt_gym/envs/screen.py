"""A figure that is drawn again and again, into arrays or into a window."""

import warnings
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

Limits = tuple[tuple[float, float], tuple[float, float]]


class Screen:
    """A `figure` of `inches`, in which only the artists in `moving` change. With `window_fps`, it is a window."""

    def __init__(self, inches: tuple[float, float], window_fps: float) -> None:
        self._window_fps, self._warned = window_fps, False
        self._limits: Limits | None = None
        self._backdrop: Any = None
        self.moving: list[Any] = []
        if window_fps:
            import matplotlib.pyplot as plt

            self.figure = plt.figure(figsize=inches, dpi=100)
            if self.figure.canvas.required_interactive_framework:
                plt.show(block=False)
        else:
            self.figure = Figure(figsize=inches, dpi=100)
            FigureCanvasAgg(self.figure)

    def show(self, axes: Any, limits: Limits, under_way: bool) -> np.ndarray | None:
        """The frame (height, width, 3) uint8, unless it goes to a window. Only one `axes` may change its `limits`."""
        canvas: Any = self.figure.canvas
        if self._window_fps or limits != self._limits:
            for artist in self.moving:
                artist.set_animated(not self._window_fps)
            axes.set(xlim=limits[0], ylim=limits[1])
            canvas.draw()
            self._limits, self._backdrop = limits, None
        if not self._window_fps:  # axes and key cost more to draw than all that moves, so they are kept as pixels
            self._backdrop = self._backdrop or canvas.copy_from_bbox(self.figure.bbox)
            canvas.restore_region(self._backdrop)
            for artist in self.moving:
                self.figure.draw_artist(artist)
            return np.array(canvas.buffer_rgba())[..., :3].copy()
        if canvas.required_interactive_framework:
            canvas.start_event_loop(1 / self._window_fps)
        elif under_way and not self._warned:  # not at a reset, which Gymnasium's checker tries in every mode
            self._warned = True
            warnings.warn(
                "Matplotlib's backend opens no window here, so render_mode='human' shows nothing. "
                "Use render_mode='rgb_array', and show or record the frames.",
                stacklevel=3,
            )
        return None

    def close(self) -> None:
        if self._window_fps:
            import matplotlib.pyplot as plt

            plt.close(self.figure)
