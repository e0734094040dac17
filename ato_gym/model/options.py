"""What an instance may use beyond one period's order, assembly and backlog. Each method declares which it supports."""

from enum import Enum


class Option(Enum):
    """The value is the option's name in messages and tables."""

    PRICING = "pricing"
    LEAD_TIMES = "lead times"
    CAPACITY = "capacities"
    LOST_SALES = "lost sales"
    WHOLE_UNITS = "whole units"
    FIXED_ORDER_COSTS = "fixed order costs"
    PRICE_MENU = "a price menu"
    ENDLESS = "no last period"
    VARYING_MARKET = "a varying market"
    PRIORITY = "allocation by priority"
    FCFS = "first come first served"
    RANDOM_LEAD_TIMES = "random lead times"
    DISRUPTIONS = "disruptions"
    MINIMUM_ORDERS = "minimum orders"
    BATCHES = "batch sizes"
    DRIFT = "drifting demand"
    HISTORY = "a sales history"
