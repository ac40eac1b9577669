"""Trace a straight walk through the room of `HMBTrainingMobile-v0` with Sionna RT, and save it as a route.

    pip install sionna-rt
    python examples/trace_route.py route.npz [points] [step in metres]
    hmbt bench --env HMBTrainingMobile-v0 --set channels=route.npz route_step_m=0.02

Sionna RT needs a recent LLVM on a CPU: install libllvm19 and point DRJIT_LIBLLVM_PATH at it.
"""

import sys

import numpy as np
from sionna import rt

CARRIER_HZ, COLS, SIDE_M = 28e9, 128, 20.0
APS = [((10, 0.1, 3), 90), ((19.9, 15.7157677, 3), 180), ((0.1, 15.7157677, 3), 0)]  # places, and bearings in degrees
START, HEADING = np.array([4.0, 5.0, 1.5]), np.array([0.8, 0.6, 0.0])

# The box is so tall that only its walls matter, and they are too thick for a wave to come back from their far side.
scene = rt.load_scene_from_string(
    '<scene version="2.1.0"><bsdf type="itu-radio-material" id="walls"><string name="type" value="concrete"/>'
    '<float name="thickness" value="1"/></bsdf><shape type="cube" id="room"><ref id="walls" name="bsdf"/>'
    f'<transform name="to_world"><scale value="{SIDE_M / 2}, {SIDE_M / 2}, 500"/>'
    f'<translate value="{SIDE_M / 2}, {SIDE_M / 2}, 0"/></transform></shape></scene>',
    merge_shapes=False,
)
scene.frequency = CARRIER_HZ
scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=COLS, pattern="iso", polarization="V")
for index, (position, bearing) in enumerate(APS):
    scene.add(rt.Receiver(f"ap{index}", position=list(position), orientation=[float(np.deg2rad(bearing)), 0, 0]))
scene.add(rt.Transmitter("user", position=[0, 0, 0]))

points, step_m = int(sys.argv[2]) if len(sys.argv) > 2 else 500, float(sys.argv[3]) if len(sys.argv) > 3 else 0.02
solver, rows, way = rt.PathSolver(), [], START + step_m * np.arange(points)[:, None] * HEADING
for point in way:
    scene.get("user").position = point.tolist()
    paths = solver(scene, max_depth=1, synthetic_array=False, refraction=False, samples_per_src=2000, seed=0)
    gains = paths.cir(normalize_delays=False, out_type="numpy")[0].squeeze()
    # An element radiates into the half-space before its array alone.
    bearings = np.deg2rad([bearing for _, bearing in APS])[:, None, None]
    ahead = np.cos(paths.phi_r.numpy().squeeze() - bearings) > 0
    rows.append((gains * ahead).sum(2)[:, None])

np.savez_compressed(sys.argv[1], H=np.array(rows, np.complex64), frequency_hz=CARRIER_HZ, way_m=way)
