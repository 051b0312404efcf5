"""Search a method's recipe for the Pareto front."""
