"""The algorithms of "Compressed sensing with sparse, structured matrices", for real-valued signals.

The paper is by Maria Chiara Angelini, Federico Ricci-Tersenghi and Yoshiyuki Kabashima.
Its matrices are in `sketchcs.ensembles`.
"""

from sketchcs.paper._amp import amp
from sketchcs.paper._embp import embp
from sketchcs.paper._evolution import Evolution, evolve_block, evolve_homogeneous
from sketchcs.paper._l1 import l1
from sketchcs.paper._prior import Prior
from sketchcs.paper._problem import Recovery

__all__ = ["Evolution", "Prior", "Recovery", "amp", "embp", "evolve_block", "evolve_homogeneous", "l1"]
