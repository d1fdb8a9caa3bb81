"""What users ask for. Each task but the single point is built on converged single points."""
