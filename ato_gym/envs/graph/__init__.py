"""`observation="graph"`: a system's raw state and data by item, with no rule inside."""

from ato_gym.envs.graph.columns import COMPONENT_COLUMNS, HORIZON, PAST, PRODUCT_COLUMNS, by_name
from ato_gym.envs.graph.view import GraphView

__all__ = ["COMPONENT_COLUMNS", "HORIZON", "PAST", "PRODUCT_COLUMNS", "GraphView", "by_name"]
