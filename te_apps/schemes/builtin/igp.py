"""No traffic engineering: shortest paths, split equally at each hop."""

import numpy as np

from te_apps import SchemeView


def split(view: SchemeView) -> object:
    return np.zeros(view.shape)
