"""Gymnasium environments for both kinds of decision: splits and the admission of LSPs."""

try:
    import gymnasium
except ImportError as error:
    raise ImportError("the environments need Gymnasium: pip install 'mplste[gym]'") from error

from te_apps.gym.admission import AdmissionEnv
from te_apps.gym.splits import SplitEnv

__all__ = ["AdmissionEnv", "SplitEnv"]

gymnasium.register("mplste/Admission-v0", f"{__name__}:AdmissionEnv")
gymnasium.register("mplste/Splits-v0", f"{__name__}:SplitEnv")
