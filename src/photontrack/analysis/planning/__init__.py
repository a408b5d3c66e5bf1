"""Planning an experiment, from the bound and from simulation."""
