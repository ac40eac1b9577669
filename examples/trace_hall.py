"""Build a station hall from boxes, trace its users element by element, and save Sionna RT's output as it is.

    pip install sionna-rt
    python examples/trace_hall.py hall.npz [users]

Sionna RT needs a recent LLVM on a CPU: install libllvm19 and point DRJIT_LIBLLVM_PATH at it.
"""

import sys

import numpy as np
from sionna import rt

CARRIER_HZ, ROWS, COLS, USERS = 28e9, 2, 128, 400
# (material, one corner, the opposite corner), in metres. The first box is the hall, seen from inside.
BOXES = [
    ("concrete", (0, 0, 0), (48, 30, 8)),
    ("glass", (30, 12, 0), (36, 17, 3.2)),  # a kiosk
    ("metal", (12, 22, 0), (18, 23, 2.4)),  # ticket machines
    *(("marble", (x, y, 0), (x + 1, y + 1, 8)) for x in (10, 23, 38) for y in (8, 19)),  # pillars
]
# Three arrays near three of the walls: (position, the point that the array faces).
APS = [((0.5, 13, 4), (24, 15, 1)), ((27, 0.5, 4), (24, 15, 1)), ((47.5, 24, 4), (24, 15, 1))]
# Where people are: (share, one end of a line, its other end, the spread around it in metres).
CROWDS = [
    (0.35, (4, 4), (44, 6), 0.8),  # from the entrance to the gates
    (0.20, (12, 21), (18, 21), 0.5),  # at the ticket machines
    (0.15, (29, 14), (25, 15), 0.5),  # the kiosk's queue
    (0.20, (28, 26), (38, 26), 0.6),  # on the benches
    (0.10, (16, 15), (32, 15), 10.0),  # anywhere
]


def build_scene() -> rt.Scene:
    shapes = []
    for index, (material, low, high) in enumerate(BOXES):
        half, centre = (", ".join(map(str, (np.array(high) + sign * np.array(low)) / 2)) for sign in (-1, 1))
        shapes.append(
            f'<bsdf type="itu-radio-material" id="material{index}"><string name="type" value="{material}"/></bsdf>'
            f'<shape type="cube" id="box{index}"><ref id="material{index}" name="bsdf"/>'
            f'<transform name="to_world"><scale value="{half}"/><translate value="{centre}"/></transform></shape>'
        )
    scene = rt.load_scene_from_string(f'<scene version="2.1.0">{"".join(shapes)}</scene>', merge_shapes=False)
    scene.frequency = CARRIER_HZ
    # Trace the uplink: channels are reciprocal, and one source with many targets is far cheaper than many sources.
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=ROWS, num_cols=COLS, pattern="tr38901", polarization="V")
    for index, (position, faces) in enumerate(APS):
        scene.add(rt.Receiver(f"ap{index}", position=list(position), look_at=list(faces)))
    scene.add(rt.Transmitter("user", position=[0, 0, 0]))
    return scene


def draw_position(rng: np.random.Generator) -> np.ndarray:
    """A phone in one of the crowds: within the hall, and outside every other box."""
    _, start, end, spread_m = CROWDS[rng.choice(len(CROWDS), p=[crowd[0] for crowd in CROWDS])]
    while True:
        floor = start + rng.random() * np.subtract(end, start) + rng.normal(0, spread_m, 2)
        point = np.append(floor, rng.uniform(1.0, 1.6))
        inside = [np.all((low < point) & (point < high)) for _, low, high in BOXES]
        if inside[0] and not any(inside[1:]):
            return point


scene, rng, solver, responses = build_scene(), np.random.default_rng(0), rt.PathSolver(), []
for _ in range(int(sys.argv[2]) if len(sys.argv) > 2 else USERS):
    scene.get("user").position = draw_position(rng).tolist()
    # A synthetic array would be a plane wave, with no near field in it.
    paths = solver(scene, max_depth=2, synthetic_array=False, refraction=False, samples_per_src=500, seed=0)
    responses.append(paths.cfr(frequencies=[0.0], normalize_delays=False, out_type="numpy"))

# The axes are (AP, element, user, its antenna, time, subcarrier).
np.savez(sys.argv[1], cfr=np.concatenate(responses, axis=2).astype(np.complex64), frequency_hz=CARRIER_HZ)
