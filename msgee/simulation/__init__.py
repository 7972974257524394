"""The paper's data generator, and a runner for simulation studies of any generator."""

from msgee.simulation.paper import simulate
from msgee.simulation.runner import run_study
from msgee.simulation.study import Study

__all__ = ["Study", "run_study", "simulate"]
