"""Folders that are slow to make, kept between runs in the user's cache folder."""

import fcntl
import hashlib
import os
import shutil
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hccid-emulation"
_KEEP_UNUSED_S = 14 * 24 * 3600


@contextmanager
def locked(path):
    with path.open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def made_once(folder, make):
    """Return `folder`, once `make(folder)` has run to its end in this process or any other."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    done = folder.with_name(folder.name + ".done")
    with locked(folder.with_name(folder.name + ".lock")):
        if not (done.exists() and folder.is_dir()):
            done.unlink(missing_ok=True)
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            make(folder)
        done.touch()
    return folder


def cached(name, key, make):
    """Like `made_once`, in the cache. `key` holds whatever the content depends on."""
    digest = hashlib.sha256(repr(key).encode()).hexdigest()[:12]
    folder = made_once(ROOT / f"{name}-{digest}", make)
    for done in ROOT.glob(f"{name}-{'?' * len(digest)}.done"):
        with locked(done.with_suffix(".lock")):
            if done.exists() and time.time() - done.stat().st_mtime > _KEEP_UNUSED_S:
                done.unlink()
                shutil.rmtree(done.with_suffix(""), ignore_errors=True)
    return folder
