"""The paper's two optimised pairs, and its first problem."""

import numpy as np

import jaxldpc as jl

EXAMPLE_1 = jl.parse_ensemble("2:0.0739196, 3:0.657891, 13:0.268189", "5:0.390753, 6:0.361589, 10:0.247658")
EXAMPLE_2 = jl.parse_ensemble("2:0.205031, 3:0.455716, 14:0.193248, 15:0.146004", "6:0.608291, 7:0.391709")
EXAMPLE_1_PROBLEM = {
    "n": 5000,
    "epsilon": 0.5,
    "target": 1e-4,
    "max_var_degree": 13,
    "max_check_degree": 10,
    "s_min": 6,
}


def padded(e: jl.Ensemble, l_max: int, r_max: int) -> jl.Ensemble:
    """One shape for many ensembles, so that they share compiled code."""
    return jl.Ensemble(np.pad(e.lam, (0, l_max - e.lam.size)), np.pad(e.rho, (0, r_max - e.rho.size)))
