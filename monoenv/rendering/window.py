"""A window that shows frames. It uses Tk directly, so matplotlib's backend stays the user's."""

import time
import warnings
from typing import Any

from PIL import Image

_ADVICE = "Use render_mode='rgb_array', or write a GIF with `monoenv render`"


class Window:
    """With no display it warns once and shows nothing, and so it does once it is closed."""

    def __init__(self, title: str, fps: float) -> None:
        self._interval, self._due = 1 / fps, 0.0
        self._root: Any = None
        try:
            import tkinter
        except ImportError:
            warnings.warn(f"no window: this Python has no tkinter. {_ADVICE}", stacklevel=2)
            return
        try:
            self._root = tkinter.Tk()
        except tkinter.TclError as error:
            warnings.warn(f"no window: {error}. {_ADVICE}", stacklevel=2)
            return
        self._root.title(f"monoenv: {title}")
        self._root.resizable(False, False)
        self._root.protocol("WM_DELETE_WINDOW", self.close)
        self._photo = tkinter.PhotoImage(master=self._root)
        tkinter.Label(self._root, image=self._photo, borderwidth=0).pack()

    def show(self, image: Image.Image) -> None:
        """Wait until the next frame is due, and show `image`, shrunk if the screen is smaller."""
        if self._root is None:
            return
        image.thumbnail((self._root.winfo_screenwidth(), self._root.winfo_screenheight() - 80))
        time.sleep(max(0.0, self._due - time.monotonic()))
        self._due = time.monotonic() + self._interval
        self._photo.configure(data=b"P6 %d %d 255 " % image.size + image.tobytes(), format="PPM")
        self._root.update()

    def close(self) -> None:
        if self._root is not None:
            root, self._root = self._root, None
            root.destroy()
