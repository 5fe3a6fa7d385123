"""From a requirement to the best degree distribution or protograph. `designs` drives the rest."""
