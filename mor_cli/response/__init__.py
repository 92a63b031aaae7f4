"""G(s) = C(s) K(s)⁻¹ B(s) + D(s) of a model as it is stored: its solvers, poles, norms and simulation."""
