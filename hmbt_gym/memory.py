"""An estimate of the memory that a scenario needs without a belief, made before anything is built."""

from hmbt_gym.description import Description
from hmbt_gym.physics.codebook import MOST_WEIGHTS_TWICE, MOST_WORDS_FOR_OVERLAPS
from hmbt_gym.utils.checks import InputError

# Upper estimates, in bytes.
PER_ARM = 12
_PER_WEIGHT = 8  # of each copy of the codebook
_PER_WORD = 160  # its point and its place, with a hashed round's lists
_PER_WORD_HEARD = 24  # for each episode and AP
_KEPT_ARMS = 32  # of a usual codeword
_PER_FITTED_LINK = 30_000  # three covariances of four paths
_PATHS_WORDS = 17e6  # the most that a fit keeps of the words
_LARGEST_COUNTED_ARRAY = 2**20


def paths_bytes(scenario: Description, n_episodes: int, spelled_out: bool = False) -> float:
    """What was sent, and the paths' own state. Codewords that are `spelled_out` are kept as weights."""
    elements, codewords = scenario.array.size, scenario.kept_slots * scenario.n_aps
    dense = scenario.phase_bits is not None or scenario.action == "weights" or spelled_out
    episode = codewords * (8 * elements if dense else _KEPT_ARMS * PER_ARM)
    user = scenario.n_aps * _PER_FITTED_LINK + codewords * 16
    shared = min(scenario.n_words * elements, _PATHS_WORDS) + scenario.kept_slots * elements
    return shared + n_episodes * (episode + scenario.n_users * user)


def plain_gb(scenario: Description, n_episodes: int = 1, fitting: bool = True) -> float:
    """For the codebook and `n_episodes` side by side, with the `fitting` of any free final beams."""
    elements = scenario.rows * scenario.cols
    if elements > _LARGEST_COUNTED_ARRAY:
        return elements**2 / 2 * _PER_WEIGHT / 1e9
    words = scenario.n_words
    needed: float = words * (elements * _PER_WEIGHT * (1 + (words * elements <= MOST_WEIGHTS_TWICE)) + _PER_WORD)
    needed += scenario.kept_slots * scenario.n_aps * 64 + (words**2 * 8 if words <= MOST_WORDS_FOR_OVERLAPS else 0)
    per_ap = words * _PER_WORD_HEARD + elements * 32 + scenario.kept_slots * 8
    needed += (n_episodes * scenario.n_users + 1) * scenario.n_aps * per_ap
    if fitting and scenario.follows_paths and scenario.final_beam == "free":
        needed += paths_bytes(scenario, n_episodes)
    return needed / 1e9


def check_fits(scenario: Description, n_episodes: int, needed: float) -> None:
    """Refuse if the `needed` gigabytes are over the scenario's `memory_limit_gb`."""
    if needed > scenario.memory_limit_gb:
        envs = f" for {scenario.n_users:,} users" * (scenario.n_users > 1)
        envs += f" in {n_episodes:,} envs" if n_episodes > 1 else ""
        fits_without = plain_gb(scenario, n_episodes) <= scenario.memory_limit_gb
        raise InputError(
            f"{scenario.n_aps} APs of {scenario.rows} x {scenario.cols} antennas{envs} need about "
            f"{needed:,.1f} GB of memory, over the limit of {scenario.memory_limit_gb:g} GB. "
            "Use fewer antennas, APs, users or envs, or raise memory_limit_gb."
            + " A larger nearest_ring_m makes fewer words." * (scenario.codebook == "polar" and scenario.is_large)
            + " A policy that needs no belief would fit." * fits_without
        )
