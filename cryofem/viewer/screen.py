"""What there is to draw on."""

import ctypes
import os
import sys
from ctypes.util import find_library
from typing import Any

from cryofem.base import InputError


def has_screen() -> bool:
    """Whether a window can open. On Linux VTK needs X11, and DISPLAY may name a dead server."""
    if sys.platform != "linux":
        return True
    if not os.environ.get("DISPLAY"):
        return False
    try:
        x11: Any = ctypes.CDLL("libX11.so.6")
    except OSError:
        return False
    x11.XOpenDisplay.restype = ctypes.c_void_p
    # Left open: a virtual screen resets, and refuses VTK, when its last client leaves.
    return bool(x11.XOpenDisplay(None))


def in_notebook() -> bool:
    return "ipykernel" in sys.modules


def require_rendering() -> None:
    if not (has_screen() or find_library("EGL") or find_library("OSMesa")):
        raise InputError("drawing without a screen needs EGL or OSMesa: see docs/install.md")
