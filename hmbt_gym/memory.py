"""An estimate of the memory that a scenario needs, made before anything is built."""

from hmbt_gym.belief import sizes
from hmbt_gym.channels.strength import WIDEST_SPAN_DB, survey_db
from hmbt_gym.description import Description
from hmbt_gym.physics.codebook import MOST_WORDS_FOR_OVERLAPS, ring_scale_m
from hmbt_gym.utils.checks import InputError

# Upper estimates, in bytes.
_PER_WEIGHT = 16  # the codebook, and the kernels' copy
_PER_WORD_LEAKAGE = 12_000
_PER_HYPOTHESIS = 80  # the belief's table and remembered slots, for each episode and AP
_PER_PENDING_PROBE = 600
_PER_ARM = 12
_PER_WORD_OBSERVED = 48  # two maps, with their empty places, and the copies that a step hands out
_PER_PAIR = 36  # of a word and a hypothesis, while the precise belief's leakage is built
_PER_MESSAGE = 256  # a remembered slot's, for each AP and roughness
_KEPT_ARMS = 32  # of a usual codeword
_PER_FITTED_LINK = 30_000  # three covariances of four paths
_LIKELIHOODS = 60e6  # while they are built
_OFF_GRID_HYPOTHESES = 8  # for each word
_LARGEST_COUNTED_ARRAY = 2**20


def _precise_bytes(scenario: Description, n_episodes: int, hypotheses: int, fine: bool) -> float:
    """What the precise belief needs beyond the fast one."""
    span_db = survey_db(scenario, None)[::2] if scenario.channels is None else (0.0, WIDEST_SPAN_DB)
    table = 4 * scenario.n_aps * hypotheses * sizes.precise_levels(scenario, *span_db)
    slots, codes = sizes.journal_size(scenario, hypotheses)
    user = table + slots * scenario.n_aps * _PER_MESSAGE * (4 if fine else 1)
    pairs = min(scenario.n_words * hypotheses, sizes.MOST_PAIRS_IN_FULL)
    return _LIKELIHOODS + pairs * _PER_PAIR + 6 * table + n_episodes * (4 * codes + scenario.n_users * user)


def _paths_bytes(scenario: Description, n_episodes: int, words: int, hypotheses: int) -> float:
    """What was sent, the paths' own state, and the journal with which the fast belief looks for further paths."""
    elements, codewords = scenario.rows * scenario.cols, scenario.budget * scenario.n_aps
    dense = scenario.phase_bits is not None or scenario.action == "weights"
    episode = codewords * (8 * elements if dense else _KEPT_ARMS * _PER_ARM)
    user = scenario.n_aps * _PER_FITTED_LINK + codewords * 16
    if scenario.seeks_paths and scenario.belief == "fast":
        slots, codes = sizes.journal_size(scenario, hypotheses)
        episode, user = episode + 4 * codes, user + slots * scenario.n_aps * _PER_MESSAGE
    return (words + scenario.budget) * elements + n_episodes * (episode + scenario.n_users * user)


def estimate_gb(scenario: Description, n_episodes: int = 1) -> float:
    """Memory for `n_episodes` simulated side by side, without the interpreter and its libraries."""
    elements = scenario.rows * scenario.cols
    words = scenario.n_words if elements <= _LARGEST_COUNTED_ARRAY else elements // 2
    fineness = 1 if scenario.on_grid and not scenario.generic_prior else _OFF_GRID_HYPOTHESES
    depth = 1.0  # users nearer than the codebook's rings need more hypotheses, over which each word spreads wider
    if scenario.placement == "continuous" and not (scenario.far_field or scenario.generic_prior):
        scale_m = ring_scale_m(scenario.array)
        depth = max((1 + scale_m / scenario.as_assumed().range_m[0]) / (1 + scale_m / scenario.nearest_ring_m), 1)
    shared = (
        words * (elements * _PER_WEIGHT + fineness * depth**2 * _PER_WORD_LEAKAGE)
        + scenario.budget * scenario.n_aps * 64
        + (words**2 * 8 if words <= MOST_WORDS_FOR_OVERLAPS else 0)
    )
    analog = scenario.phase_bits is not None
    if scenario.action == "weights" or analog or scenario.site is not None:
        shared += words * fineness * elements * 8
    in_air = min(scenario.feedback_every + scenario.feedback_delay, scenario.budget)
    pending = (_PER_PENDING_PROBE + 8 * elements * analog) * in_air + 8 * words * fineness * analog
    pending += 4 * words * min(scenario.feedback_delay, scenario.budget)
    per_ap = words * (fineness * depth * _PER_HYPOTHESIS + 48) + elements * 32 + pending + scenario.budget * 8
    if scenario.observation == "history":
        each = {"probe": 16, "discrete": 72, "lobes": 32, "arms": words, "weights": 2 * elements}[scenario.action]
        per_ap += scenario.budget * 8 * each
    if scenario.observation == "posterior":
        per_ap += words * _PER_WORD_OBSERVED
    if scenario.action == "lobes":
        per_ap += words * _PER_ARM * in_air / scenario.n_users
    if scenario.belief == "precise" and elements <= _LARGEST_COUNTED_ARRAY:
        hypotheses = words if fineness == 1 else max(words * fineness * depth, min(32 * words, sizes.SMALL_TABLE))
        shared += _precise_bytes(scenario, n_episodes, int(hypotheses) + 64, fineness > 1)
    if scenario.follows_paths:
        shared += _paths_bytes(scenario, n_episodes, words, int(words * fineness * depth))
    return (shared + (n_episodes * scenario.n_users + 1) * scenario.n_aps * per_ap) / 1e9


def check_memory(scenario: Description, n_episodes: int = 1) -> None:
    """Refuse what would not fit under the scenario's `memory_limit_gb`."""
    needed = estimate_gb(scenario, n_episodes)
    if needed > scenario.memory_limit_gb:
        envs = f" for {scenario.n_users:,} users" * (scenario.n_users > 1)
        envs += f" in {n_episodes:,} envs" if n_episodes > 1 else ""
        raise InputError(
            f"{scenario.n_aps} APs of {scenario.rows} x {scenario.cols} antennas{envs} need about "
            f"{needed:,.1f} GB of memory, over the limit of {scenario.memory_limit_gb:g} GB. "
            "Use fewer antennas, APs, users or envs, or raise memory_limit_gb."
        )
