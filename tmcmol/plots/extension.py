"""The picture of a free-energy profile."""

from matplotlib.figure import Figure

from ..extension import Profile
from .style import COLOURS, EXACT, estimates_against, legend_below, panels


def draw(profile: Profile) -> Figure:
    points = profile.points
    has_force = any(point.force for point in points)
    figure, axes = panels(profile.title, 1, 1 + has_force)
    distances = [point.distance for point in points]
    known = points[0].exact is not None
    style = {"color": COLOURS["tmc"], "linestyle": "none" if known else "-", "linewidth": 1}
    estimates_against(
        axes[0], distances, [p.free_energy for p in points], "sampled" if known else None, **style
    )
    if known:
        axes[0].plot(distances, [point.exact for point in points], label="exact", **EXACT)
    axes[0].set(ylabel="free energy, $-\\ln\\,(p \\cdot \\mathrm{Å}^3)$ (kT)")
    if has_force:
        estimates_against(axes[1], distances, [point.force for point in points], None, **style)
        axes[1].set(ylabel="force (kT/Å)")
    for each in axes:
        each.set(xlabel="end-to-end distance (Å)")
    legend_below(figure)
    return figure
