"""What is known about points, when to stop evaluating one, in what order, and at what cost."""

from hierbb.evaluation.accuracy import EXACT, Accuracy
from hierbb.evaluation.budget import Budget
from hierbb.evaluation.estimate import Estimate
from hierbb.evaluation.fidelity import Cache, Fidelity
from hierbb.evaluation.order import Order
from hierbb.evaluation.ranking import Rank, Ranking
from hierbb.evaluation.record import Key, Record, key_of
from hierbb.evaluation.trial import Cutoff, Trial, never

__all__ = [
    "EXACT",
    "Accuracy",
    "Budget",
    "Cache",
    "Cutoff",
    "Estimate",
    "Fidelity",
    "Key",
    "Order",
    "Rank",
    "Ranking",
    "Record",
    "Trial",
    "key_of",
    "never",
]
