"""What is known about points, when to stop evaluating one, in what order, and at what cost."""

from hierbb.evaluation.budget import Budget
from hierbb.evaluation.cache import Cache
from hierbb.evaluation.order import Order
from hierbb.evaluation.ranking import Rank, Ranking
from hierbb.evaluation.record import Cutoff, Key, Record, Trial, key_of, never

__all__ = [
    "Budget",
    "Cache",
    "Cutoff",
    "Key",
    "Order",
    "Rank",
    "Ranking",
    "Record",
    "Trial",
    "key_of",
    "never",
]
