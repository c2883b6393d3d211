"""Working where the home folder can't be written, as in some containers and on some clusters."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path


def _writable(path: Path) -> bool:
    nearest = next((each for each in (path, *path.parents) if os.path.lexists(each)), path)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


def _spare_folder() -> Path:
    """The same on every run, so that compiled code is kept. It holds code, so nobody else may write there."""
    import tempfile

    folder = Path(tempfile.gettempdir(), f"bayes-fertility-cache-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            return folder
    return Path(tempfile.mkdtemp(prefix="bayes-fertility-cache-"))


def redirect_caches() -> None:
    """Send the caches that can't be written to a temporary folder. ArviZ and PyTensor fail on import else."""
    if sys.platform == "win32":  # they use the profile's local folder, which a session always has
        return
    environment, home = os.environ, Path(os.path.expanduser("~"))
    usual = home / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    cache = Path(environment.get("XDG_CACHE_HOME") or usual)
    settings = Path(environment.get("XDG_CONFIG_HOME") or home / ".config")
    flags = environment.get("PYTENSOR_FLAGS", "")
    with suppress(OSError):  # no temporary folder either
        if not _writable(cache / "arviz"):
            environment["XDG_CACHE_HOME"] = str(_spare_folder())
        if not _writable(settings / "matplotlib" if sys.platform == "linux" else home / ".matplotlib"):
            environment.setdefault("MPLCONFIGDIR", str(_spare_folder() / "matplotlib"))
        if "compiledir" not in flags and not _writable(home / ".pytensor") and not _has_settings(home):
            ours = f"base_compiledir={_spare_folder() / 'pytensor'}"
            environment["PYTENSOR_FLAGS"] = f"{flags},{ours}".lstrip(",")


def _has_settings(home: Path) -> bool:
    """Whether the user's own settings of PyTensor name a folder, which a flag would outrank."""
    try:
        return b"compiledir" in Path(os.environ.get("PYTENSORRC", home / ".pytensorrc")).read_bytes()
    except OSError:
        return False
