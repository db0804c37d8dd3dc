"""Names what the wheels need from the system and do not find, with the packages that supply it."""

import ctypes
import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

# Gmsh links to these even when it opens no window.
PACKAGE_OF_LIBRARY = {
    "libGL.so.1": "libgl1",
    "libGLU.so.1": "libglu1-mesa",
    "libX11.so.6": "libx11-6",
    "libXcursor.so.1": "libxcursor1",
    "libXext.so.6": "libxext6",
    "libXfixes.so.3": "libxfixes3",
    "libXft.so.2": "libxft2",
    "libXinerama.so.1": "libxinerama1",
    "libXrender.so.1": "libxrender1",
    "libfontconfig.so.1": "libfontconfig1",
    "libgomp.so.1": "libgomp1",
}


def loads(library: str) -> bool:
    """Whether the dynamic linker finds `library`."""
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def missing() -> dict[str, str]:
    """The Debian package for each thing that is absent."""
    absent = {name: package for name, package in PACKAGE_OF_LIBRARY.items() if not loads(name)}
    compiler = shlex.split(os.environ.get("CC") or "cc")[0]
    if shutil.which(compiler) is None:
        absent[f"a C compiler ({compiler})"] = "build-essential"
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        absent["Python.h"] = f"python{sysconfig.get_python_version()}-dev"
    return absent


if __name__ == "__main__" and (absent := missing()):
    sys.exit(
        f"setup: this system lacks {', '.join(absent)}.\n"
        f"setup: on Debian and Ubuntu: sudo apt-get install {' '.join(absent.values())}"
    )
