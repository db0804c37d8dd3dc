"""Ice sheets on a flat bed: Halfar, EISMINT2, and the dome of Cuzzone et al. (2018)."""
