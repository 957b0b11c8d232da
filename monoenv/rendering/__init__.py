"""Pictures of a running scenario. matplotlib loads only when a `Renderer` is first asked for."""

from typing import TYPE_CHECKING

from monoenv.lazy import lazy_exports

if TYPE_CHECKING:
    from monoenv.rendering.renderer import Renderer

__all__ = ["Renderer"]

__getattr__ = lazy_exports(__name__, {"Renderer": "renderer"})
