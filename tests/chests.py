"""Simulated 3D chests, whose outline, lungs and electrodes are unlike the built-in cases'."""

from functools import cache

import numpy as np

import eit_dolfinx as eit

# M; the belt is not quite in the middle.
HEIGHT = 0.36
BELT = 0.19


def _bent(points, depth):
    """From the unit disc to an egg that is 0.34 m wide."""
    x = points[:, 0]
    y = points[:, 1]
    return np.c_[0.17 * x * (1 - 0.12 * y) * (1 + 0.08 * y**2), depth / 2 * y, 0.17 * points[:, 2]]


@cache
def responses(depth=0.26, count=16, skip=0, zigzag=0.0):
    """The protocol; the voltages at rest; and their changes for air in the right lung, in the left,
    and for a heartbeat. With a `zigzag`, every other electrode is that much higher.
    """
    mesh = eit.cylinder(1.0, HEIGHT / 0.17, cells=11).mesh
    mesh.geometry.x[:] = _bent(mesh.geometry.x, depth)
    angles = (
        np.pi / 2
        - 2
        * np.pi
        * (np.arange(count) + 0.06 * np.random.default_rng(0).normal(size=count))
        / count
    )
    # Evenly along the boundary, as a belt has them.
    angles = angles + (1 - depth / 0.34) / 4 * np.sin(2 * angles) * -1
    heights = BELT + zigzag * (np.arange(count) % 2 - 0.5)
    points = _bent(np.c_[0.995 * np.cos(angles), 0.995 * np.sin(angles), heights / 0.17], depth)
    pattern = f"skip-{skip}" if skip else "adjacent"
    model = eit.ElectrodeModel(
        eit.Body(mesh, points=points),
        eit.Protocol.named(count, drive=pattern, measure=pattern),
        contact_impedance=1e-3,
    )
    x, y, z = np.moveaxis(model.space.points, -1, 0)
    y = y / depth
    heart = ((x - 0.015) / 0.04) ** 2 + ((y - 0.17) / 0.17) ** 2 + ((z - 0.17) / 0.05) ** 2 < 1
    right, left = (
        ((x - side * 0.075) / 0.055) ** 2 + ((y + 0.04) / 0.32) ** 2 + ((z - 0.21) / 0.11) ** 2 < 1
        for side in (-1, 1)
    )
    right = right & ~heart
    left = left & ~heart
    sigma = 0.35 * np.where(heart, 1.8, np.where(right | left, 0.35, 1.0))
    at = model.linearise(sigma)
    volumes = [model.space.integrate(1.0 * lung) for lung in (right, left)]
    changes = [
        at.apply(-sigma * lung * np.mean(volumes) / volume)
        for lung, volume in zip((right, left), volumes, strict=True)
    ]
    return (
        model.protocol,
        at.prediction,
        *changes,
        at.apply(sigma * (0.04 * (right | left) - 0.25 * heart)),
    )


def breath(phase):
    """From 0 to 1 in the first two fifths of each cycle, and then back by a decay."""
    phase = phase % 1
    decay = (np.exp(-(phase - 0.4) * 7) - np.exp(-4.2)) / (1 - np.exp(-4.2))
    return np.where(phase < 0.4, np.sin(np.pi * phase / 0.8) ** 2, decay)


def recording(
    seconds=60,
    rate=20,
    per_minute=15.0,
    left=0.5,
    tidal=0.25,
    pulse=72,
    level=0.0,
    noise=1e-3,
    **chest,
):
    """`tidal`, `left` and `level` may each have a value a frame.

    The first is the lungs' relative fall of σ.
    """
    protocol, rest, *patterns = responses(**chest)
    time = np.arange(round(seconds * rate)) / rate
    random = np.random.default_rng(1)
    air = tidal * breath(time * per_minute / 60 + 0.7)
    beat = 0.35 * (
        np.sin(2 * np.pi * time * pulse / 60) + 0.3 * np.sin(4 * np.pi * time * pulse / 60)
    )
    amounts = np.c_[2 * air * (1 - left) + level, 2 * air * left + level, beat]
    voltage = amounts @ np.array(patterns) + rest
    for start in range(0, len(time), 4096):
        part = voltage[start : start + 4096]
        part += noise * np.hypot(rest, np.median(np.abs(rest))) * random.normal(size=part.shape)
    return eit.Recording(protocol, voltage, time=time)
