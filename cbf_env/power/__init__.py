"""How much of its power a BS may choose to send with. Each file holds one way."""

from .base import USAGE, Decision, Power, sent_shares, usage
from .continuous import Continuous
from .on_off import OnOff

POWERS: dict[str, type[Power]] = {"full": Power, "on_off": OnOff, "continuous": Continuous}

__all__ = ["POWERS", "USAGE", "Decision", "Power", "sent_shares", "usage"]
