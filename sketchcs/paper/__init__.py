"""The algorithms of "Compressed sensing with sparse, structured matrices", for real-valued signals.

The paper is by Maria Chiara Angelini, Federico Ricci-Tersenghi and Yoshiyuki Kabashima.
Its matrices are in `sketchcs.ensembles`.
"""

from sketchcs.paper.dense_amp import amp
from sketchcs.paper.evolution import Evolution, evolve_block, evolve_homogeneous
from sketchcs.paper.l1_minimisation import l1
from sketchcs.paper.prior import Prior
from sketchcs.paper.problem import Recovery
from sketchcs.paper.sparse_embp import embp

__all__ = ["Evolution", "Prior", "Recovery", "amp", "embp", "evolve_block", "evolve_homogeneous", "l1"]
