"""The instance and the dynamics of one period. Nothing here uses Gymnasium or a solver."""
