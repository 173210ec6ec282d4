"""The past of each walker, as a chain of frames. Clones share theirs, and a line that dies out is freed.

A frame is the progress, then the density. Links are plain tuples of bytes, which cost least to make.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

Link: TypeAlias = tuple[bytes, "Link | None"]  # a frame, and the link before it


def extended(tips: Sequence[Link | None], frames: np.ndarray) -> list[Link]:
    rows = np.ascontiguousarray(frames).view(f"V{frames[0].nbytes}").ravel().tolist()
    return list(zip(rows, tips, strict=True))


def _as_array(frames: list[bytes]) -> np.ndarray:
    return np.array([np.frombuffer(frame) for frame in frames])


def frames_of(link: Link | None) -> np.ndarray:
    """From the start."""
    frames = []
    while link:
        frame, link = link
        frames.append(frame)
    return _as_array(frames[::-1])


def pack(tips: list[Link]) -> dict[str, np.ndarray]:
    """As arrays, in which a link follows the one before it."""
    places, frames, parents = {id(None): -1}, list[bytes](), []
    for tip in tips:
        unseen = []
        link: Link | None = tip
        while link and id(link) not in places:
            unseen.append(link)
            link = link[1]
        for link in reversed(unseen):
            places[id(link)] = len(frames)
            frames.append(link[0])
            parents.append(places[id(link[1])])
    ends = [places[id(tip)] for tip in tips]
    return {"frames": _as_array(frames), "parents": np.array(parents, int), "tips": np.array(ends, int)}


def unpack(frames: np.ndarray, parents: np.ndarray, tips: np.ndarray) -> list[Link]:
    links: list[Link] = []
    for frame, parent in zip(frames, parents, strict=True):
        links.append((frame.tobytes(), links[parent] if parent >= 0 else None))
    return [links[tip] for tip in tips]
