"""From a problem to a program: feasibility, tilt, choice of second half, cost."""
