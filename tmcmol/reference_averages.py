"""TraPPE-UA averages at 300 K as (mean, error), with energies in kelvin.

They come from separate implementations; data/reference.json has the same figures and names their sources.
"""

AVERAGES = {
    "butane": {
        "bend": (298.567, 0.083),
        "torsion": (315.012, 0.077),
        "lj": (0.0, 0.0),
        "trans_fraction": (0.662689, 0.00011),
        "ree2": (13.7057, 0.00065),
        "rg2": (2.13361, 4.2e-05),
    },
    "octane": {
        "bend": (897.011, 0.15),
        "torsion": (1491.0, 0.22),
        "lj": (-251.099, 0.017),
        "trans_fraction": (0.703992, 4.4e-05),
        "ree2": (61.0926, 0.0033),
        "rg2": (7.45928, 0.00021),
    },
    "dodecane": {
        "bend": (1496.71, 0.21),
        "torsion": (2692.41, 0.3),
        "lj": (-523.836, 0.039),
        "trans_fraction": (0.702209, 4.1e-05),
        "ree2": (126.883, 0.013),
        "rg2": (14.9639, 0.00079),
    },
    "2,2,4-trimethylpentane": {
        "bend": (1543.7, 1.9),
        "torsion": (1166.4, 1.2),
        "lj": (46.3, 0.9),
    },
    "octane-pinned": {
        "bend": (707.343, 0.77),
        "torsion": (1281.78, 0.85),
        "lj": (-265.277, 0.17),
        "trans_fraction": (0.568719, 0.00031),
        "rg2": (7.02152, 0.00053),
    },
    "dodecane-pinned": {
        "bend": (1384.1, 1.9),
        "torsion": (2490.33, 3.1),
        "lj": (-520.326, 0.53),
        "trans_fraction": (0.637251, 0.00047),
        "rg2": (15.113, 0.0035),
    },
}
# The distances from the first two atoms to the last two, in angstrom.
PINS = {
    "octane-pinned": (6.984912, 7.36726, 5.580618, 6.125281),
    "dodecane-pinned": (10.735419, 12.056182, 9.481039, 10.735419),
}
