"""The titles that users and other tools give to columns and axes."""

import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

Titles: TypeAlias = Mapping[str, str | Sequence[str] | None]  # a table's own, for each column

# Each column's own title, and those that other tools give it.
COLUMNS = {
    "state": "idstatefrom s from from_state state_from source current_state obs observation "
    "observations states",
    "action": "idaction a act actions",
    "next_state": "nextstate idstateto sp s_prime sprime s2 s_next next_s to to_state state_to "
    "next successor target state_prime next_obs next_observation new_state next_observations "
    "next_states",
    "probability": "prob p pr",
    "reward": "r rew rewards",
    "cost": "costs loss",
    "done": "terminated terminal is_terminal is_done is_terminated dones terminals ended "
    "terminations",
    "truncated": "timeout timeouts time_out is_truncated truncations",
    "step": "h t period stage time_step timestep time",
    "episode": "episode_id ep trajectory trajectory_id",
    "event": "",
    "id": "",
}
_BARE = re.compile(
    r"(?i)((current|next|to|from|id)[\W_]*)?(state|action|event)s?[\W_]*(id|idx|index|name|label|dim)?"
)


def plain(title: str) -> str:
    """A title without its case and punctuation: "Next State" is next_state, and s' is s_prime."""
    primed = re.sub(r"(?<=\w)['’′]$", " prime", title.strip())
    return re.sub(r"[\W_]+", "_", primed.casefold()).strip("_")


def titles_of(column: str) -> list[str]:
    return [column, *COLUMNS[column].split()]


def role(title: str) -> str | None:
    """What an axis with this title stands for. Only whole words count: "satisfaction" is none."""
    whole = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))
    words = whole.split("_")
    if {"next", "nextstate"} & set(words) or whole in titles_of("next_state") or words[0] == "to":
        return "next state"
    for column in "action", "event", "state":
        if {column, f"{column}s"} & set(words) or whole in titles_of(column):
            return column
    if whole == "e":
        return "event"
    return "step" if whole in titles_of("step") else None


def is_qualified(title: str, found: str) -> bool:
    """Whether a title says more than the role that was found in it, as "last_action" does."""
    return found.split()[-1] in title.casefold() and not _BARE.fullmatch(title)
