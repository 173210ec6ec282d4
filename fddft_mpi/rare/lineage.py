"""The past of each walker, as a chain of frames. Clones share theirs, and a line that dies out is freed."""

from typing import NamedTuple

import numpy as np


class Link(NamedTuple):
    frame: np.ndarray  # the progress, then the density
    before: "Link | None"


def frames_of(last: Link) -> np.ndarray:
    """From the start."""
    frames = [last.frame]
    while last.before is not None:
        last = last.before
        frames.append(last.frame)
    return np.array(frames[::-1])


def pack(tips: list[Link]) -> dict[str, np.ndarray]:
    """As arrays, in which a link follows the one before it."""
    places, frames, parents = {id(None): -1}, list[np.ndarray](), []
    for tip in tips:
        unseen = []
        link: Link | None = tip
        while link is not None and id(link) not in places:
            unseen.append(link)
            link = link.before
        for link in reversed(unseen):
            places[id(link)] = len(frames)
            frames.append(link.frame)
            parents.append(places[id(link.before)])
    ends = [places[id(tip)] for tip in tips]
    return {"frames": np.array(frames), "parents": np.array(parents, int), "tips": np.array(ends, int)}


def unpack(frames: np.ndarray, parents: np.ndarray, tips: np.ndarray) -> list[Link]:
    links: list[Link] = []
    for frame, parent in zip(frames, parents, strict=True):
        links.append(Link(frame.copy(), links[parent] if parent >= 0 else None))
    return [links[tip] for tip in tips]
