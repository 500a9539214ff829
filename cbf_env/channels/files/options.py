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
        "The names of the array's axes, in order. The default is the file's own axes variable, or "
        "slot,bs,cell,user,antenna. Leave out cell if one axis holds all users. For two axes that "
        "are merged into one, write (cell user), with the faster one last, and any size that is "
        "needed as in rx_ant:2. An axis named tap is summed, one named drop separates episodes, "
        "and any other becomes further slots. To keep one entry of an axis, write it as in "
        "subcarrier=0.",
    )
    variable: str | None = setting(
        None, "The array to read from a file; REAL,IMAG for two parts; or a pattern such as 'H*'."
    )
    serving: str | Sequence[int] | None = setting(
        None,
        "If one axis holds all users, the base station that each belongs to: a variable of the "
        "file, a list, or auto for the strongest.",
    )
    conjugate: bool = setting(
        False,
        "Conjugate the data. Set this if it follows y = Hx, as Sionna's does; ours is y = hᴴx.",
    )
    slot_range: str | Sequence[int] | None = setting(
        None, "Use only slots START:STOP, counted from 0 and without STOP."
    )
    tx_power_dbm: float | None = setting(
        None, "The transmit power in dBm, for channels with real path loss."
    )
    noise_dbm: float | None = setting(
        None, "The noise power in dBm. The two powers set snr_db to their difference."
    )
    reading: int = setting(
        READING,
        "With 1, drops and taps become slots, as in release 0.2.0. Stored results and runs note "
        "theirs. Python only.",
    )

    def __post_init__(self) -> None:
        whole_number("reading", self.reading, 1, READING)

    @property
    def snr_db(self) -> float | None:
        """Transmit power over noise power, if they are given."""
        if self.tx_power_dbm is None and self.noise_dbm is None:
            return None
        if self.tx_power_dbm is None or self.noise_dbm is None:
            lacking = "--noise-dbm" if self.noise_dbm is None else "--tx-power-dbm"
            raise InputError(f"tx_power_dbm and noise_dbm go together. Give both: add {lacking}.")
        transmit = real_number("tx_power_dbm", self.tx_power_dbm, -200, 200)
        return transmit - real_number("noise_dbm", self.noise_dbm, -200, 200)


CHANNEL_OPTIONS = tuple(entry.name for entry in dataclasses.fields(ChannelOptions))


def noted_options(described: dict[str, Any]) -> dict[str, Any]:
    """The options that a result or agent file notes about its channels."""
    noted = {"reading": 1} | described  # A file that does not say is from before 0.3.0.
    return {name: value for name, value in noted.items() if name in CHANNEL_OPTIONS}
