"""The options for reading a user's channels."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, real_number, whole_number
from ...scenario import setting

#: Result and agent files note the way of reading, so that they are replayed with it.
READING = 2


@dataclass(frozen=True, kw_only=True)
class ChannelOptions:
    """How to read a user's channels."""

    axes: str | Sequence[str] | None = setting(
        None,
        "The array's axes in order: by default the file's own, or slot,bs,cell,user,antenna. Leave "
        "out cell for a flat user axis. In a group such as (cell user), the last name varies "
        "fastest. An axis named tap is summed, and episodes stay within one named drop. Others are "
        "folded into slots, or picked from as in subcarrier=0.",
    )
    variable: str | None = setting(
        None, "The array to read from a file; REAL,IMAG for two parts; or a pattern such as 'H*'."
    )
    serving: str | Sequence[int] | None = setting(
        None, "Each user's BS on a flat user axis: a variable, a list, or auto for the strongest."
    )
    conjugate: bool = setting(False, "The data follows y = Hx, as Sionna's does, and not y = hᴴx.")
    slot_range: str | Sequence[int] | None = setting(
        None, "Use only slots START:STOP, counted from 0 and without STOP."
    )
    tx_power_dbm: float | None = setting(None, "Transmit power, for channels with real path loss.")
    noise_dbm: float | None = setting(None, "Noise power in the same bandwidth.")
    reading: int = setting(READING, "1 reads as release 0.2.0 did, with drops and taps as slots.")

    def __post_init__(self) -> None:
        whole_number("reading", self.reading, 1, READING)

    @property
    def snr_db(self) -> float | None:
        """Transmit power over noise power, if they are given."""
        if self.tx_power_dbm is None and self.noise_dbm is None:
            return None
        if self.tx_power_dbm is None or self.noise_dbm is None:
            raise InputError(
                "tx_power_dbm and noise_dbm go together. Give both --tx-power-dbm and --noise-dbm."
            )
        transmit = real_number("tx_power_dbm", self.tx_power_dbm, -200, 200)
        return transmit - real_number("noise_dbm", self.noise_dbm, -200, 200)


CHANNEL_OPTIONS = tuple(entry.name for entry in dataclasses.fields(ChannelOptions))


def noted_options(described: dict[str, Any]) -> dict[str, Any]:
    """The options that a result or agent file notes about its channels."""
    noted = {"reading": 1} | described  # files that do not say are older than the second
    return {name: value for name, value in noted.items() if name in CHANNEL_OPTIONS}
